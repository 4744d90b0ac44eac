"""`fiml check`."""

import argparse

from fiml._cli import common
from fiml._errors import FimlError
from fiml._estimate.methods import METHODS


def register(commands: common.Commands) -> None:
    parser = commands.add_parser(
        "check",
        help="look for trouble in a model and its data",
        description="Report the usable sample, identities that fail, identification and the"
        " simultaneous blocks. The exit status is 2 if there is a problem, and 0 if there are only"
        " warnings.",
    )
    common.add_inputs(parser)
    parser.add_argument("--method", default="fiml", help=f"{', '.join(METHODS)} (default: fiml)")
    common.add_values(parser, "--start", "starting values")
    common.add_values(parser, "--fixed", "parameters to hold")
    common.add_missing_and_sigma(parser)
    parser.set_defaults(run=run)


def run(options: argparse.Namespace) -> int:
    model, data = common.read_inputs(options)
    report = model.check(
        data,
        options.method,
        sample=options.sample,
        start=common.read_values(options.start, "--start"),
        fixed=common.read_values(options.fixed, "--fixed"),
        missing=options.missing,
        sigma=options.sigma,
    )
    print(report, flush=True)
    if report.problems:
        raise FimlError(report.problems[0])
    return common.DONE
