"""`fiml solve`."""

import argparse
import json
from pathlib import Path
from typing import Any

import pandas as pd

from fiml._cli import common
from fiml._data.files import read_data
from fiml._data.text import decode, read_bytes
from fiml._errors import FimlError, SolutionError, suggestion, warn
from fiml._model import Model
from fiml._solve.relation_names import ADD_FACTOR

# Pairs of a first and a last period.
Periods = list[tuple[str | None, str | None]]


def register(commands: common.Commands) -> None:
    parser = commands.add_parser(
        "solve",
        help="solve a model",
        description="Solve a model, and print its endogenous variables as CSV. Without --params or"
        " --values its equations are first estimated on its own sample. Values in the model's"
        " `parameters` line fill those that are not given. Without DATA, MODEL is a Fair-Parke job,"
        " which is estimated and solved as it says.",
    )
    add_scenario(parser)
    # With nargs="?", argparse would not let an option come between MODEL and DATA.
    [data] = [action for action in parser._actions if action.dest == "data"]  # noqa: SLF001
    data.required = False
    parser.set_defaults(run=run)


def add_scenario(parser: argparse.ArgumentParser) -> None:
    """Add the arguments that `fiml control` shares."""
    common.add_inputs(parser)
    parser.add_argument("--params", metavar="FILE", help="JSON, as `fiml fit --json` prints it")
    common.add_values(parser, "--values", "values of parameters")
    parser.add_argument(
        "--estimate", metavar="METHOD", help="(default: fiml); none uses the model's own values"
    )
    common.add_dynamic(parser)
    parser.add_argument(
        "--exogenize",
        nargs="+",
        action="extend",
        default=[],
        metavar="NAME",
        help="take from the data; I@1938..1939 does so for some periods",
    )
    parser.add_argument(
        "--swap",
        nargs="+",
        action="extend",
        default=[],
        metavar="TARGET=INSTRUMENT",
        help="such as X=G, X=G@1938..1939, or X=C.add for an add factor",
    )
    parser.add_argument(
        "--add-factors", metavar="FILE", help="data with a column for each equation"
    )
    parser.add_argument(
        "--track",
        nargs="?",
        const=True,
        metavar="BASELINE",
        help="also add the add factors with which the solution gives back this file, or DATA",
    )
    parser.add_argument(
        "--surprises", metavar="FILE", help="as --add-factors, but not foreseen; also for series"
    )
    parser.add_argument(
        "--terminal",
        help="what leads find after the sample: data (the default), constant or growth",
    )
    parser.add_argument("--method", default="auto", help="auto, newton or gauss-seidel")
    common.add_values(parser, "--damping", "the share of each Gauss-Seidel step")
    parser.add_argument("--tol", type=float, default=1e-10, help="the relative accuracy")
    parser.add_argument("--maxiter", type=int, default=1000, metavar="N", help="in each period")
    parser.add_argument("--show", nargs="+", metavar="NAME", help="print only these variables")
    parser.add_argument("--json", action="store_true", help="print JSON, by variable and period")


def run(options: argparse.Namespace) -> int:
    if options.data:
        model, data = common.read_inputs(options)
        standing = None
    else:
        model, data, standing = _read_job(options)
    params = find_params(model, data, options)
    if params is None:
        return common.NOT_CONVERGED
    keywords = read_keywords(model, params, data, options, standing)
    try:
        path = model.solve(params, data, **keywords)
    except SolutionError as error:
        print_path(error.solved, options)
        raise
    print_path(path, options)
    return common.DONE


def _read_job(options: argparse.Namespace) -> tuple[Model, pd.DataFrame, pd.DataFrame | None]:
    """A job's model, data and add factors. Its options stand in for those that were not given."""
    from fiml._importers.fair_parke.writing import forecast
    from fiml._importers.translation import CHANGES

    path = Path(options.model).expanduser()
    if path.suffix == ".fiml":
        raise FimlError(f"Name the data after the model: fiml solve {options.model} DATA.")
    try:
        job = forecast(path)
    except FimlError as error:
        raise FimlError(f"With no DATA, {path} is read as a Fair-Parke job. {error}") from None
    if job.changes:
        warn("\n  ".join([f"Not all of the job was carried over. {CHANGES}", *job.changes]))
    if options.decimal or options.encoding or options.sheet:
        warn("The options for reading DATA have no effect on a job.")

    parser = argparse.ArgumentParser()
    add_scenario(parser)
    own = parser.parse_args(["MODEL", "DATA", *job.flags])
    options.sample = options.sample or own.sample
    options.terminal = options.terminal or own.terminal
    if options.dynamic is True:
        options.dynamic = own.dynamic
    if not (options.estimate or options.params or options.values):
        options.estimate = own.estimate
    named = _read_exogenize(options.exogenize)
    kept = [word for word in own.exogenize if word.partition("@")[0] not in named]
    options.exogenize = [*kept, *options.exogenize]
    return job.model, job.data, job.add_factors


def find_params(
    model: Model, data: pd.DataFrame, options: argparse.Namespace
) -> dict[str, float] | None:
    """The parameters as they are given, or else estimated. It is None if that did not converge."""
    params = _read_params(options.params) | common.read_values(options.values, "--values")
    if params and options.estimate not in (None, "none"):
        warn("--estimate has no effect, as --params or --values gives the parameters.")
    wanted = options.estimate or ("fiml" if model.equations else "none")
    if params or not model.parameters or wanted == "none":
        return params
    fit = model.fit(data, wanted)
    return {str(name): value for name, value in fit.params.items()} if fit.converged else None


def read_keywords(
    model: Model,
    params: dict[str, float],
    data: pd.DataFrame,
    options: argparse.Namespace,
    standing: pd.DataFrame | None = None,
) -> dict[str, Any]:
    """The keywords of `Model.solve`. Any add factors go on top of the `standing` ones."""
    options.terminal = options.terminal or "data"
    add_factors = _add_factors(model, params, data, options, standing)
    plain = ("sample", "dynamic", "terminal", "method", "tol", "maxiter")
    return {
        "exogenize": _read_exogenize(options.exogenize),
        "swap": _read_swap(options.swap),
        "add_factors": add_factors,
        "surprises": read_data(options.surprises) if options.surprises else None,
        "damping": common.read_values(options.damping, "--damping"),
        **{name: getattr(options, name) for name in plain},
    }


def _with_periods(word: str, flag: str) -> tuple[str, Periods]:
    """Split NAME@FIRST..LAST. Either end may be left out, and one period may stand alone."""
    name, at, text = word.partition("@")
    if not at:
        return name, []
    first, dots, last = text.partition("..")
    if not text:
        raise FimlError(f"{flag}: periods are written as in {name}@1938..1939.")
    return name, [(first or None, (last if dots else first) or None)]


def _read_exogenize(words: list[str]) -> dict[str, Periods | None]:
    found: dict[str, Periods | None] = {}
    for word in words:
        name, periods = _with_periods(word, "--exogenize")
        if name in found and not (periods and found[name]):
            raise FimlError(f"{name} is named twice in --exogenize.")
        found[name] = (found.get(name) or []) + periods or None
    return found


def _read_swap(words: list[str]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for word in words:
        pair, periods = _with_periods(word, "--swap")
        target, equals, instrument = pair.partition("=")
        if not equals:
            raise FimlError("--swap takes TARGET=INSTRUMENT, such as RS=AG.")
        if target in found:
            raise FimlError(f"{target} is named twice in --swap.")
        found[target] = (instrument, periods) if periods else instrument
    return found


def _add_factors(
    model: Model,
    params: dict[str, float],
    data: pd.DataFrame,
    options: argparse.Namespace,
    standing: pd.DataFrame | None,
) -> dict[str, Any] | pd.DataFrame | None:
    given = read_data(options.add_factors) if options.add_factors else standing
    if options.add_factors and given is not None and standing is not None:
        given = given.add(standing, fill_value=0.0).fillna(0.0)
    if not options.track:
        return given
    baseline = data if options.track is True else read_data(options.track)
    tracking = model.add_factors(params, baseline, sample=options.sample, terminal=options.terminal)
    if options.sample is None:
        options.sample = tracking.index[0], tracking.index[-1]
    if given is None:
        return tracking
    # The solver adds up what it is given for one relation under its two names.
    both = {str(name).removesuffix(ADD_FACTOR): path for name, path in given.items()}
    return both | {f"{name}{ADD_FACTOR}": path for name, path in tracking.items()}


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


def shown(path: pd.DataFrame, options: argparse.Namespace) -> pd.DataFrame:
    """The columns that --show asks for, with the periods as text."""
    for name in options.show or ():
        if name not in path.columns:
            raise FimlError(f"--show: {name} is not solved for." + suggestion(name, path.columns))
    return path[options.show or path.columns].rename(index=str).rename_axis("period")


def print_path(path: pd.DataFrame, options: argparse.Namespace) -> None:
    path = shown(path, options)
    if options.json:
        print(json.dumps(path.to_dict(), indent=2))
    else:
        print(path.to_csv(float_format="%.10g", lineterminator="\n"), end="")
