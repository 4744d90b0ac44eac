"""Prints the table of docs/performance.md from one run: python bench/run.py [PART ...]

The peers are optional: Debian's gretl, and linearmodels and jax from PyPI.
"""

import os
import platform
import sys
from pathlib import Path

import alone
import control
import expectations
import fdyn
import jobs
import peers
import reading
from fiml._core import linalg
from problems import AbsentCase
from timing import absent

PARTS = [
    peers.klein,
    peers.linear,
    peers.classical,
    peers.gmm,
    alone.fair_us,
    fdyn.fdyn_iteration,
    control.fair_us_control,
    expectations.frbus,
    expectations.fair_taylor,
    peers.lag_filter,
    alone.threads,
    alone.instruction_sets,
    alone.growth,
    alone.large,
    alone.cross_section,
    alone.importing,
    reading.reading,
    jobs.draws,
    jobs.checking,
    jobs.chain,
    jobs.processes,
    jobs.limits,
    peers.jax,  # Last, because its threads outlive it.
]


def processor() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    return names[0] if names else platform.processor()


def main(chosen: list[str]) -> None:
    known = {part.__name__: part for part in PARTS}
    if set(chosen) - known.keys():
        sys.exit(f"The parts are: {', '.join(known)}")
    print(
        f"{processor()}, {os.cpu_count()} cores, {linalg.instruction_set}, Python"
        f" {platform.python_version()}\n"
    )
    print("| Work | fiml | Beside | Result | Target | Met |\n|---|---|---|---|---|---|")
    for name in chosen or known:
        try:
            rows = list(known[name]())
        except AbsentCase as error:
            rows = [absent(name, str(error))]
        for *cells, met in rows:
            print(
                f"| {' | '.join(cells)} | {'' if met is None else 'yes' if met else 'no'} |",
                flush=True,
            )


if __name__ == "__main__":
    main(sys.argv[1:])
