"""`fiml example`."""

import argparse
import os

from fiml._cli import common
from fiml._errors import FimlError, warn
from fiml._examples import EXAMPLES, copy_files, example


def register(commands: common.Commands) -> None:
    parser = commands.add_parser(
        "example", help="run a bundled example", description="Run a bundled example."
    )
    parser.add_argument("name", choices=EXAMPLES)
    parser.add_argument("--data", metavar="FILE", help="use these data instead of the example's")
    parser.add_argument("--copy", metavar="FOLDER", help="write its model and data there instead")
    parser.add_argument("--plot", metavar="FILE", help="also draw it, as PNG, PDF or SVG")
    parser.set_defaults(run=run)


def run(options: argparse.Namespace) -> int:
    chosen = example(options.name)
    if options.plot and (options.copy or not hasattr(chosen, "picture")):
        raise FimlError("--plot draws the new-keynesian example, and does not go with --copy.")
    if options.copy:
        if options.data:
            warn("--data has no effect with --copy, which writes the example's own data.")
        print(*copy_files(options.name, chosen.data(), options.copy), sep="\n")
        return common.DONE
    converged = chosen.run(options.data)
    if options.plot:
        picture = chosen.picture(options.data)
        try:
            picture.savefig(os.path.expanduser(options.plot), dpi=150)
        except (OSError, ValueError) as error:
            cause = getattr(error, "strerror", error)
            raise FimlError(f"{options.plot} cannot be written: {cause}.") from None
    elif hasattr(chosen, "picture"):
        print(f"To draw it, add --plot {options.name}.png.")
    return common.DONE if converged else common.NOT_CONVERGED
