"""`fiml fit`."""

import argparse
import json
import math
import os
from typing import Any

from fiml._cli import common
from fiml._errors import FimlError
from fiml._estimate.methods import METHODS, OPTIMIZERS
from fiml._estimate.request import COVARIANCES
from fiml._results import Results, record_of

_FORMATS = ("text", "html", "latex", "csv")


def register(commands: common.Commands) -> None:
    parser = commands.add_parser("fit", help="estimate a model", description="Estimate a model.")
    common.add_inputs(parser)
    parser.add_argument("--method", default="fiml", help=f"{', '.join(METHODS)} (default: fiml)")
    common.add_values(parser, "--start", "starting values")
    common.add_values(parser, "--fixed", "parameters to hold")
    parser.add_argument("--maxiter", type=int, metavar="N", help="a limit on the iterations")
    parser.add_argument("--optimizer", default="auto", help=", ".join(OPTIMIZERS))
    parser.add_argument(
        "--options",
        nargs="+",
        action="extend",
        default=[],
        metavar="NAME=VALUE",
        help="of the optimizer",
    )
    parser.add_argument("--cov", help=", ".join(COVARIANCES))
    parser.add_argument("--hac-lags", type=int, metavar="N", help="for --cov hac")
    parser.add_argument("--groups", metavar="COLUMN", help="for --cov cluster")
    parser.add_argument("--jacobian", default="exact", help="exact or endpoints")
    parser.add_argument(
        "--iterate", action="store_true", help="repeat sur, 3sls or gmm to convergence"
    )
    parser.add_argument("--dof", action="store_true", help="correct for degrees of freedom")
    parser.add_argument("--search", action="store_true", help="look for other local maxima")
    parser.add_argument("--seed", type=int, default=0, help="of the search")
    common.add_missing_and_sigma(parser)
    parser.add_argument(
        "--horizon", type=int, metavar="N", help="how far fiml solves for expectations"
    )
    common.add_dynamic(parser, "for fdyn: ")
    output = parser.add_mutually_exclusive_group()
    output.add_argument("--format", choices=_FORMATS, help="of the table (default: text)")
    output.add_argument("--json", action="store_true", help="print one JSON object")
    parser.add_argument("--save", metavar="FILE", help="keep the fit, for fiml.load or --params")
    parser.set_defaults(run=run)


def run(options: argparse.Namespace) -> int:
    model, data = common.read_inputs(options)
    if options.save and os.path.exists(options.save):
        for source in map(os.path.expanduser, (options.model, *options.data)):
            if os.path.samefile(options.save, source):
                raise FimlError(f"--save would overwrite {source}, which the fit is read from.")
    plain = (
        "method",
        "sample",
        "maxiter",
        "optimizer",
        "cov",
        "hac_lags",
        "groups",
        "jacobian",
        "iterate",
        "dof",
        "search",
        "seed",
        "dynamic",
        "missing",
        "sigma",
        "horizon",
    )
    fit = model.fit(
        data,
        start=common.read_values(options.start, "--start"),
        fixed=common.read_values(options.fixed, "--fixed"),
        options=common.each_once(map(_setting, options.options), "--options"),
        **{name: getattr(options, name) for name in plain},
    )
    # Neither a file that cannot be written nor a reader that has gone should lose the other copy.
    try:
        if options.save is not None:
            fit.save(options.save)
    finally:
        if options.json:
            print(json.dumps(_report(fit), indent=2))
        else:
            print(getattr(fit.summary(), f"as_{options.format or 'text'}")().rstrip("\n"))
    return common.DONE if fit.converged else common.NOT_CONVERGED


def _setting(word: str) -> tuple[str, float | str]:
    name, _, value = word.partition("=")
    try:
        return name, float(value)
    except ValueError:
        return name, value


def _report(fit: Results) -> dict[str, Any]:
    def number(value: float) -> float | None:
        return value if math.isfinite(value) else None

    return {
        "method": fit.method,
        "converged": fit.converged,
        "message": fit.message,
        "sample": [str(period) for period in fit.sample],
        "nobs": fit.nobs,
        "llf": number(fit.llf),
        "params": {name: number(value) for name, value in fit.params.items()},
        "bse": {name: number(value) for name, value in fit.bse.items()},
        "warnings": record_of(fit).estimate.warnings,
        "notes": record_of(fit).estimate.notes,
    }
