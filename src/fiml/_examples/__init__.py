"""The bundled examples.

Each is a model file and a module with two functions: `data()`, and `run(path)`, which prints the
example for those data or for a user's file, and returns whether its fits converged.
"""

from pathlib import Path

import pandas as pd

from fiml._errors import FimlError

EXAMPLES = ("klein", "koyck")
FOLDER = Path(__file__).parent


def copy_files(name: str, data: pd.DataFrame, folder: str) -> list[Path]:
    """Write an example's model and data as files to start from. Nothing is overwritten."""
    contents = {
        Path(folder, f"{name}.fiml"): (FOLDER / f"{name}.fiml").read_text(encoding="utf-8"),
        Path(folder, f"{name}.csv"): data.to_csv(lineterminator="\n"),
    }
    try:
        for path in contents:
            if path.exists():
                raise FimlError(f"{path} is already there, so nothing was written.")
        Path(folder).mkdir(parents=True, exist_ok=True)
        for path, text in contents.items():
            path.write_text(text, encoding="utf-8")
    except OSError as error:
        raise FimlError(f"{folder} cannot be written to: {error.strerror}.") from None
    return list(contents)
