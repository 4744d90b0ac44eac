"""`fiml control`."""

import argparse
import json
import math
import sys

from fiml._cli import common, solve
from fiml._errors import FimlError


def register(commands: common.Commands) -> None:
    parser = commands.add_parser(
        "control",
        help="choose the best paths of instruments",
        description="Choose the paths of some instruments so as to minimize or maximize an"
        " expression summed over the sample. The paths are printed as CSV, and the objective on"
        " standard error. The parameters are found as in `fiml solve`.",
    )
    goal = parser.add_mutually_exclusive_group(required=True)
    goal.add_argument("--minimize", metavar="EXPRESSION", help='such as "(Y - 70)^2 + diff(G)^2"')
    goal.add_argument(
        "--maximize", metavar="EXPRESSION", help='write --maximize="-X^2" if it starts with a minus'
    )
    parser.add_argument(
        "--instruments",
        nargs="+",
        action="extend",
        required=True,
        metavar="NAME",
        help="the series to choose; G=0..13, G=0.. and G=..13 give bounds",
    )
    parser.add_argument(
        "--subject-to",
        nargs="+",
        action="extend",
        default=[],
        metavar="CONSTRAINT",
        help='what must hold in every period, such as "G - T <= 5"',
    )
    solve.add_scenario(parser)
    parser.set_defaults(run=run)


def run(options: argparse.Namespace) -> int:
    model, data = common.read_inputs(options)
    instruments = _read_instruments(options.instruments)
    params = solve.find_params(model, data, options)
    if params is None:
        return common.NOT_CONVERGED
    best = model.control(
        params,
        data,
        minimize=options.minimize,
        maximize=options.maximize,
        instruments=instruments,
        subject_to=options.subject_to,
        **solve.read_keywords(model, params, data, options),
    )
    if options.json:
        before = best.baseline_objective
        found = {
            "objective": best.objective,
            "baseline_objective": before if math.isfinite(before) else None,
            "converged": best.converged,
            "message": best.message,
            "path": solve.shown(best.path, options).to_dict(),
        }
        print(json.dumps(found, indent=2))
    else:
        solve.print_path(best.path, options)
        ending = f" {best.message}" if best.converged else ""
        print(
            f"The objective is {best.objective:.10g}, against {best.baseline_objective:.10g} in the"
            f" baseline.{ending}",
            file=sys.stderr,
        )
    return common.DONE if best.converged else common.NOT_CONVERGED


def _read_instruments(words: list[str]) -> dict[str, tuple[float | None, float | None]]:
    found: dict[str, tuple[float | None, float | None]] = {}
    for word in words:
        name, equals, bounds = word.partition("=")
        if name in found:
            raise FimlError(f"{name} is named twice in --instruments.")
        try:
            low, high = (
                float(end) if end else None for end in (bounds if equals else "..").split("..")
            )
        except ValueError:
            raise FimlError(
                f"--instruments takes NAME or NAME=LOW..HIGH, such as G=0..13, not '{word}'."
            ) from None
        found[name] = low, high
    return found
