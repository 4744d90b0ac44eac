"""Runs gretl, which times itself so that its start-up and its reading of data are left out."""

import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

KLEIN = """
series W = Wp + Wg
series A = time - 12
series P1 = P(-1)
series K1 = K(-1)
series X1 = X(-1)
smpl +1 ;
S <- system
    equation C const P P1 W
    equation I const P P1 K1
    equation Wp const X X1 A
    identity X = C + I + G
    identity P = X - T - Wp
    identity W = Wp + Wg
    endog C I Wp X P W
end system
"""


def installed() -> bool:
    return shutil.which("gretlcli") is not None


def system(regressors: dict[str, list[str]], simultaneous: bool = True) -> str:
    lines = [f"equation {y} const {' '.join(xs)}" for y, xs in regressors.items()]
    return "\n".join(
        ["S <- system", *lines, *[f"endog {' '.join(regressors)}"] * simultaneous, "end system"]
    )


class Gretl:
    """A timer. After a call, `params` holds gretl's estimates."""

    def __init__(self, data: pd.DataFrame, setup: str, method: str, repeats: int) -> None:
        self._data = data
        self._script = f"""
            open data.csv --quiet
            setobs 1 1 --special-time-series
            genr time
            {setup}
            set stopwatch
            loop {repeats}
                estimate S method={method} --quiet
            endloop
            matrix result = {{$stopwatch / {repeats}}} | $coeff
            mwrite(result, "FOLDER/result.txt")
        """

    def __call__(self) -> float:
        with tempfile.TemporaryDirectory() as folder:
            self._data.to_csv(Path(folder, "data.csv"), index=False)
            Path(folder, "run.inp").write_text(self._script.replace("FOLDER", folder))
            subprocess.check_output(["gretlcli", "-b", "-q", "run.inp"], cwd=folder)
            result = np.loadtxt(Path(folder, "result.txt"), skiprows=1)
        self.params = result[1:]
        return float(result[0])
