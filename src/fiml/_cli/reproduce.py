"""`fiml reproduce`."""

import argparse

from fiml._cli import common
from fiml._examples import EXAMPLES, Comparison, example
from fiml._report.layout import aligned, figure


def register(commands: common.Commands) -> None:
    purpose = "run every bundled example, and print each figure beside its reference"
    parser = commands.add_parser("reproduce", help=purpose, description=purpose.capitalize() + ".")
    parser.set_defaults(run=run)


def run(options: argparse.Namespace) -> int:
    passes = [ok for name in EXAMPLES for one in example(name).figures() for ok in _show(name, one)]
    print(f"{sum(passes)} passed, {passes.count(False)} failed")
    return common.DONE if all(passes) else common.NOT_CONVERGED


def _show(name: str, comparison: Comparison) -> list[bool]:
    passes = [bool(abs(f.value - f.reference) <= f.tolerance) for f in comparison.figures]
    rows = [
        [
            f.name,
            figure(f.value, 9),
            figure(f.reference, 9),
            f"{f.tolerance:.2g}",
            "pass" if ok else "FAIL",
        ]
        for f, ok in zip(comparison.figures, passes, strict=True)
    ]
    print(f"{name}, on {'SIMULATED' if comparison.simulated else 'real'} data")
    print(f"Reference: {comparison.source}")
    print(*aligned([["", "Here", "Reference", "Tolerance", ""], *rows], left=1), "", sep="\n")
    return passes
