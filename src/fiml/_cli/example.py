"""`fiml example`."""

import argparse

from fiml._cli import common
from fiml._errors import warn
from fiml._examples import EXAMPLES, copy_files, example


def register(commands: common.Commands) -> None:
    parser = commands.add_parser(
        "example", help="run a bundled example", description="Run a bundled example."
    )
    parser.add_argument("name", choices=EXAMPLES)
    parser.add_argument("--data", metavar="FILE", help="use these data instead of the example's")
    parser.add_argument("--copy", metavar="FOLDER", help="write its model and data there instead")
    parser.set_defaults(run=run)


def run(options: argparse.Namespace) -> int:
    chosen = example(options.name)
    if options.copy:
        if options.data:
            warn("--data has no effect with --copy, which writes the example's own data.")
        print(*copy_files(options.name, chosen.data(), options.copy), sep="\n")
        return common.DONE
    return common.DONE if chosen.run(options.data) else common.NOT_CONVERGED
