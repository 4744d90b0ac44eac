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


class Caution(str):
    """A warning of a kind that a large model may have many of, so that `condensed` can join them.

    `kind` is a sentence with places for their {count} and their {subjects}, and `subject` is what
    this one is about. A warning that stands for many has them as its `parts`.
    """

    kind = ""
    subject = ""
    category: type[FimlWarning] = FimlWarning
    parts: tuple[str, ...] = ()

    @classmethod
    def of(
        cls, text: str, kind: str, subject: str, category: type[FimlWarning] = FimlWarning
    ) -> "Caution":
        caution = cls(text)
        caution.kind, caution.subject, caution.category = kind, subject, category
        return caution


def condensed(messages: Iterable[str]) -> list[str]:
    """The messages without repeats, and with three or more `Caution`s of one kind as one."""
    messages = list(dict.fromkeys(messages))
    alike: dict[str, list[Caution]] = {}
    for message in messages:
        if isinstance(message, Caution) and message.kind:
            alike.setdefault(message.kind, []).append(message)
    for kind, cautions in alike.items():
        if len(cautions) < 3:
            continue
        first, *others = cautions
        subjects = listing(dict.fromkeys(caution.subject for caution in cautions))
        joined = Caution(
            f"{kind.format(count=len(cautions), subjects=subjects)} The first: {first}"
        )
        joined.category, joined.parts = first.category, tuple(cautions)
        messages = [joined if one is first else one for one in messages if one not in others]
    return messages


def warn_of(messages: Iterable[str]) -> None:
    """Issue some warnings, condensed."""
    for message in condensed(messages):
        warn(str(message), message.category if isinstance(message, Caution) else FimlWarning)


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


def flag(option: str, value: object) -> bool:
    """Read an option that is on or off. A word such as "no" is true to Python, hence a warning."""
    if value not in (True, False, None):
        warn(f"{option} is True or False, and {value!r} was taken as {bool(value)}.")
    return bool(value)


def whole_number(option: str, value: object, least: int = 0) -> int:
    if not isinstance(value, int | numbers.Integral) or int(value) < least:
        raise FimlError(f"{option} must be a whole number, {least} or more, not {value!r}.")
    return int(value)
