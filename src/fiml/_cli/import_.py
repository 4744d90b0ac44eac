"""`fiml import`."""

import argparse
import sys
from pathlib import Path

from fiml._cli import common
from fiml._data.output import write_files
from fiml._errors import FimlError, counted


def register(commands: common.Commands) -> None:
    parser = commands.add_parser(
        "import",
        help="convert a Fair-Parke job",
        description="Turn a Fair-Parke input file and its data files into a model file and a CSV."
        " Whatever is not carried over is listed on standard error and in the model file.",
    )
    parser.add_argument("input", metavar="INPUT", type=Path, help="such as fminput.txt")
    parser.add_argument(
        "--model",
        metavar="FILE",
        type=Path,
        help="default: INPUT's name with .fiml, in this folder",
    )
    parser.add_argument(
        "--data", metavar="FILE", type=Path, help="default: the model file's name with .csv"
    )
    parser.add_argument("--force", action="store_true", help="replace those files if they exist")
    parser.set_defaults(run=run)


def run(options: argparse.Namespace) -> int:
    from fiml._importers.fair_parke.writing import translate

    result = translate(options.input.expanduser())
    model = options.model or Path(f"{options.input.stem}.fiml")
    data = options.data or model.parent / f"{model.stem}.csv"
    model, data = model.expanduser(), data.expanduser()
    try:
        _check(model, data, result.sources, options.force)
    except OSError as error:
        raise FimlError(f"{error.filename or data} cannot be written: {error.strerror}.") from None
    write_files([(model, result.model.text), (data, result.table)], make_folders=True)
    if result.notes:
        print("Not carried over:", *result.notes, sep="\n  ", file=sys.stderr)
    equations = len(result.model.equations)
    print(
        f"Wrote {model} ({counted(equations, 'stochastic equation')},"
        f" {counted(len(result.model.endogenous), 'endogenous variable')}) and {data}."
    )
    return common.DONE


def _check(model: Path, data: Path, sources: list[Path], force: bool) -> None:
    if model.resolve() == data.resolve():
        raise FimlError(f"The model and the data cannot both be written to {model}.")
    for path in filter(Path.exists, (model, data)):
        if path.is_dir():
            raise FimlError(f"{path} is a folder, so nothing was written.")
        if any(map(path.samefile, sources)):
            raise FimlError(f"{path} is one of the job's own files, so nothing was written.")
        if not force:
            raise FimlError(
                f"{path} is already there, so nothing was written. --force replaces it."
            )
