"""`fiml import`."""

import argparse
import shlex
import sys
from pathlib import Path

from fiml._cli import common
from fiml._data.output import write_files
from fiml._errors import FimlError, counted, listing


def register(commands: common.Commands) -> None:
    parser = commands.add_parser(
        "import",
        help="convert a model from Fair-Parke, FRB/US or bimets",
        description="Turn a Fair-Parke job, FRB/US's model.xml or a model in bimets' language into"
        " a model file, and its data into a CSV. Whatever is not carried over is listed on standard"
        " error and in the model file.",
    )
    parser.add_argument(
        "input", metavar="INPUT", type=Path, help="such as fminput.txt or model.xml"
    )
    parser.add_argument(
        "source",
        metavar="INPUT_DATA",
        type=Path,
        nargs="?",
        help="the data of a FRB/US or bimets model (default for FRB/US: its LONGBASE.TXT)",
    )
    parser.add_argument(
        "--expectations",
        nargs="+",
        action="extend",
        metavar="NAME",
        help="for FRB/US, those that are model-consistent: var (none, the default), all, the groups"
        " mcap, mcwp and mcother, or single variables",
    )
    parser.add_argument(
        "--frequency",
        type=int,
        choices=[1, 4, 12],
        help="for a bimets model without data, the periods in a year",
    )
    parser.add_argument(
        "--model",
        metavar="FILE",
        type=Path,
        help="where to write the model (default: INPUT's name with .fiml, in this folder)",
    )
    parser.add_argument(
        "--data",
        metavar="FILE",
        type=Path,
        help="where to write the data (default: the model file's name with .csv)",
    )
    parser.add_argument("--force", action="store_true", help="replace those files if they exist")
    parser.set_defaults(run=run)


def run(options: argparse.Namespace) -> int:
    from fiml._importers import formats, translation

    source = options.source.expanduser() if options.source else None
    result = formats.translate(
        options.input.expanduser(), source, options.expectations, options.frequency
    )
    model = (options.model or Path(f"{options.input.stem}.fiml")).expanduser()
    data = (options.data or model.parent / f"{model.stem}.csv").expanduser()
    files = [(model, result.model.text)]
    if result.table is not None:
        files.append((data, result.table))
    elif options.data:
        raise FimlError(
            "--data says where to write the data, and there are none. To read them from"
            f" {options.data}, name that file right after {options.input}."
        )
    for ending, text in result.companions.items():
        files.append((_beside(model, ending), text))
    try:
        _check([path for path, _ in files], result.sources, options.force)
    except OSError as error:
        raise FimlError(f"{error.filename or data} cannot be written: {error.strerror}.") from None
    write_files(files, make_folders=True)

    if result.notes:
        print(translation.NOTES, *result.notes, sep="\n  ", file=sys.stderr)
    if result.changes:
        print(translation.CHANGES, *result.changes, sep="\n  ", file=sys.stderr)
    equations = counted(len(result.model.equations), "stochastic equation")
    variables = counted(len(result.model.endogenous), "endogenous variable")
    written = [f"{model} ({equations}, {variables})", *(path for path, _ in files[1:])]
    print(f"Wrote {listing(written)}.")
    for step in result.next_steps:
        words = [step.model or str(model), "DATA" if result.table is None else str(data)]
        arguments = [
            word if isinstance(word, str) else str(_beside(model, word.ending))
            for word in [*words, *step.flags]
        ]
        print(f"{step.purpose}:\n  fiml {step.command} {shlex.join(arguments)}")
    return common.DONE


def _beside(model: Path, ending: str) -> Path:
    return model.parent / f"{model.stem}{ending}"


def _check(targets: list[Path], sources: list[Path], force: bool) -> None:
    if len({path.resolve() for path in targets}) < len(targets):
        raise FimlError(f"The model and the data cannot both be written to {targets[0]}.")
    for path in filter(Path.exists, targets):
        if path.is_dir():
            raise FimlError(f"{path} is a folder, so nothing was written.")
        if any(map(path.samefile, sources)):
            raise FimlError(
                f"{path} is one of the job's own files, so nothing was written. --model and --data"
                " choose other names."
            )
        if not force:
            raise FimlError(
                f"{path} is already there, so nothing was written. --force replaces it."
            )
