"""Times rivals in turn, so that the machine's moods touch them all alike."""

import statistics
import time
from collections.abc import Callable
from typing import NamedTuple

# Returns the seconds that one piece of work took, on average over a short burst.
Timer = Callable[[], float]


class Row(NamedTuple):
    work: str
    ours: str
    beside: str
    found: str
    target: str
    met: bool | None


def timer(work: Callable[[], object], burst: float = 0.05) -> Timer:
    work()
    start = time.perf_counter()
    work()
    repeats = max(1, int(burst / (time.perf_counter() - start)))

    def measure() -> float:
        start = time.perf_counter()
        for _ in range(repeats):
            work()
        return (time.perf_counter() - start) / repeats

    return measure


def race(*timers: Timer, rounds: int = 31) -> list[float]:
    """The median of each."""
    times = [[measure() for measure in timers] for _ in range(rounds)]
    return [statistics.median(column) for column in zip(*times, strict=True)]


def seconds(value: float) -> str:
    size, unit = next(
        (s, u) for s, u in ((1, "s"), (1e-3, "ms"), (1e-6, "us"), (0, "")) if value >= s
    )
    return f"{value / size:.3g} {unit}" if size else f"{value:.2g} s"


def faster(work: str, ours: float, peer: str, theirs: float, target: float) -> Row:
    ratio = theirs / ours
    shown = f"{ratio:.3g}x faster" if ratio < 1000 else f"{ratio:.0f}x faster"
    return Row(
        work, seconds(ours), f"{peer}, {seconds(theirs)}", shown, f"{target:g}x", ratio >= target
    )


def within(work: str, ours: float, yardstick: float, target: float) -> Row:
    ratio, beside = ours / yardstick, f"yardstick, {seconds(yardstick)}"
    return Row(
        work,
        seconds(ours),
        beside,
        f"{ratio:.2g} yardsticks",
        f"at most {target:g}",
        ratio <= target,
    )


def absent(work: str, what: str) -> Row:
    return Row(work, "", what, "not run", "", None)
