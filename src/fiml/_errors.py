"""The exceptions and warnings that users see, and help in wording them."""

import difflib
import inspect
import numbers
import os
import warnings
from collections.abc import Collection, Iterable

import pandas as pd


class FimlError(ValueError):
    """Something is wrong with the model, the data or an option. The message names the cause."""

    __module__ = "fiml"


class ModelError(FimlError):
    """The text of the model is at fault."""

    __module__ = "fiml"


class DataError(FimlError):
    """The data cannot be read, or do not serve the model."""

    __module__ = "fiml"


class EstimationError(FimlError):
    """The model cannot be estimated from these data."""

    __module__ = "fiml"


class SolutionError(FimlError):
    """The model could not be solved in some period. `solved` holds the periods before it."""

    __module__ = "fiml"
    solved: pd.DataFrame


class FimlWarning(UserWarning):
    """There is a result, but something about it needs attention."""

    __module__ = "fiml"


class ConvergenceWarning(FimlWarning):
    """A fit stopped short of an optimum."""

    __module__ = "fiml"


class DataWarning(FimlWarning):
    """The data do not obey an identity, or part of a file was passed over."""

    __module__ = "fiml"


def warn(message: str, category: type[FimlWarning] = FimlWarning) -> None:
    """Warn, pointing at the first line outside this package."""
    package, level = os.path.dirname(__file__) + os.sep, 1
    frame = inspect.currentframe()
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def listing(names: Iterable[object], most: int = 12) -> str:
    """`a, b and c`."""
    words = [str(name) for name in names]
    if len(words) > most:
        words[most - 1 :] = [f"{len(words) - most + 1} more"]
    return " and ".join([", ".join(words[:-1]), words[-1]]) if len(words) > 1 else "".join(words)


def counted(number: int, noun: str) -> str:
    return f"{number} {noun}" if number == 1 else f"{number} {noun}s"


def nearest(name: str, known: Iterable[str]) -> str | None:
    by_case = {other.casefold(): other for other in known if other != name}
    close = difflib.get_close_matches(name.casefold(), by_case, n=1, cutoff=0.5)
    return by_case[close[0]] if close else None


def suggestion(name: object, known: Iterable[str]) -> str:
    """A sentence to append that offers the nearest known name, if any is near."""
    match = nearest(str(name), known)
    return f" Did you mean {match}?" if match else ""


def choose(option: str, value: object, allowed: Collection[str]) -> str:
    """Check an option that has a fixed set of values."""
    if isinstance(value, str) and value in allowed:
        return value
    if not isinstance(value, str) or value.lower() not in allowed:
        raise FimlError(
            f"{option} cannot be {value!r}. It is one of: {', '.join(allowed)}."
            + suggestion(value, allowed)
        )
    return value.lower()


def whole_number(option: str, value: object, least: int = 0) -> int:
    if not isinstance(value, int | numbers.Integral) or int(value) < least:
        raise FimlError(f"{option} must be a whole number, {least} or more, not {value!r}.")
    return int(value)
