"""How often a fit with no start misses the maximum: python bench/maxima.py [--seed N] [KIND ...]

Each random model is fitted from no start, and from the values that made its data. The first fit
"falls short" if its log likelihood is more than 0.01 below the second's, or it alone is refused. It
does so "silently" if it gives no warning.
"""

import argparse
import time
import warnings
import zlib
from collections import Counter
from typing import NamedTuple

import numpy as np

import fiml
from random_models import KINDS, Problem

SHORT = 0.01


class Outcome(NamedTuple):
    llf: float
    said: str
    seconds: float


def outcome(problem: Problem, method: str, start: dict[str, float] | None) -> Outcome:
    model = fiml.Model(problem.text)
    began = time.process_time()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", fiml.FimlWarning)
        try:
            llf = model.fit(problem.data, method, start=start).llf
        except fiml.EstimationError as error:
            return Outcome(-np.inf, str(error), time.process_time() - began)
    return Outcome(llf, " ".join(str(one.message) for one in caught), time.process_time() - began)


def problem_of(name: str, seed: int, number: int) -> Problem:
    return KINDS[name](np.random.default_rng([seed, zlib.crc32(name.encode()), number]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kinds", nargs="*", metavar="KIND", help=", ".join(KINDS))
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--each", type=int, default=30, help="models of each kind")
    parser.add_argument("--method", default="fiml")
    parser.add_argument("--verbose", action="store_true", help="show misses and warnings")
    arguments = parser.parse_args()
    columns = ["Models", "Short", "Silently", "Higher", "Warned"]
    print(f"| Kind | {' | '.join(columns)} | Median time |\n|---|{'---|' * (len(columns) + 1)}")
    total: Counter[str] = Counter()
    all_times = []
    for name in arguments.kinds or KINDS:
        counts: Counter[str] = Counter()
        times = []
        for number in range(arguments.each):
            problem = problem_of(name, arguments.seed, number)
            own = outcome(problem, arguments.method, None)
            informed = outcome(problem, arguments.method, problem.truth)
            short = own.llf < informed.llf - SHORT
            flags = [True, short, short and not own.said, own.llf > informed.llf + SHORT, own.said]
            counts.update(column for column, flag in zip(columns, flags, strict=True) if flag)
            times.append(own.seconds)
            if arguments.verbose and (short or own.said):
                print(f"    {name} {number}: {own.llf - informed.llf:+.3f} {own.said[:170]}")
        _row(name, [counts[column] for column in columns], times)
        total += counts
        all_times += times
    _row("All", [total[column] for column in columns], all_times)


def _row(name: str, counts: list[int], times: list[float]) -> None:
    cells = " | ".join(map(str, counts))
    print(f"| {name} | {cells} | {1000 * np.median(times):.0f} ms |", flush=True)


if __name__ == "__main__":
    main()
