"""`fiml solve`."""

import argparse
import json
from pathlib import Path

import pandas as pd

from fiml._cli import common
from fiml._data.files import read_data
from fiml._data.text import decode, read_bytes
from fiml._errors import FimlError, SolutionError, suggestion


def register(commands: common.Commands) -> None:
    parser = commands.add_parser(
        "solve",
        help="solve a model",
        description="Solve a model, and print its endogenous variables as CSV. Without --params or"
        " --values it is first estimated on its own sample.",
    )
    common.add_inputs(parser)
    parser.add_argument("--params", metavar="FILE", help="JSON, as `fiml fit --json` prints it")
    common.add_values(parser, "--values", "values of parameters")
    parser.add_argument("--estimate", default="fiml", metavar="METHOD", help="(default: fiml)")
    common.add_dynamic(parser)
    parser.add_argument(
        "--exogenize", nargs="+", default=[], metavar="NAME", help="take from the data"
    )
    parser.add_argument("--swap", nargs="+", default=[], metavar="TARGET=INSTRUMENT")
    parser.add_argument(
        "--add-factors", metavar="FILE", help="data with a column for each equation"
    )
    parser.add_argument("--method", default="auto", help="auto, newton or gauss-seidel")
    common.add_values(parser, "--damping", "the share of each Gauss-Seidel step")
    parser.add_argument("--tol", type=float, default=1e-10, help="the relative accuracy")
    parser.add_argument("--maxiter", type=int, default=1000, metavar="N", help="in each period")
    parser.add_argument("--show", nargs="+", metavar="NAME", help="print only these variables")
    parser.add_argument("--json", action="store_true", help="print JSON, by variable and period")
    parser.set_defaults(run=run)


def run(options: argparse.Namespace) -> int:
    model, data = common.read_inputs(options)
    params = _read_params(options.params) | common.read_values(options.values, "--values")
    if not params and model.parameters:
        fit = model.fit(data, options.estimate)
        if not fit.converged:
            return common.NOT_CONVERGED
        params = {str(name): value for name, value in fit.params.items()}
    if not all("=" in word for word in options.swap):
        raise FimlError("--swap takes TARGET=INSTRUMENT, such as RS=AG.")
    plain = ("sample", "dynamic", "exogenize", "method", "tol", "maxiter")
    try:
        path = model.solve(
            params,
            data,
            swap=dict(word.split("=", 1) for word in options.swap),
            add_factors=read_data(options.add_factors) if options.add_factors else None,
            damping=common.read_values(options.damping, "--damping"),
            **{name: getattr(options, name) for name in plain},
        )
    except SolutionError as error:
        _print(error.solved, options)
        raise
    _print(path, options)
    return common.DONE


def _read_params(path: str | None) -> dict[str, float]:
    if path is None:
        return {}
    try:
        found = json.loads(decode(read_bytes(Path(path), FimlError), path, FimlError))
    except (json.JSONDecodeError, RecursionError) as error:
        raise FimlError(f"{path} is not JSON: {error}.") from None
    if isinstance(found, dict) and isinstance(found.get("params"), dict):
        found = found["params"]
    if not isinstance(found, dict):
        raise FimlError(f"{path} must hold an object that maps parameters to numbers.")
    return found


def _print(path: pd.DataFrame, options: argparse.Namespace) -> None:
    for name in options.show or ():
        if name not in path.columns:
            raise FimlError(f"--show: {name} is not solved for." + suggestion(name, path.columns))
    path = path[options.show or path.columns].rename(index=str).rename_axis("period")
    if options.json:
        print(json.dumps(path.to_dict(), indent=2))
    else:
        print(path.to_csv(float_format="%.10g", lineterminator="\n"), end="")
