"""What every importer returns, and the pieces of model text that they all write."""

import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from fiml._errors import FimlError, ModelError, listing
from fiml._language.functions import FUNCTIONS
from fiml._language.tokens import KEYWORDS
from fiml._model import Model
from fiml._symbolic.printing import dated

_WIDTH = 100
CHANGES = "These can change results:"
NOTES = "These leave results as they are:"


class Companion(NamedTuple):
    """A further file, whose name is that of the model file with this `ending`."""

    ending: str


class NextStep(NamedTuple):
    """A command to try on the new files: `fiml command MODEL DATA flags`."""

    purpose: str
    command: str
    flags: Sequence[str | Companion]
    model: Companion | None = None


@dataclass(frozen=True)
class Translation:
    """A model, and its data as CSV if there are any.

    `changes` says where results may differ from those of the other program, and `notes` lists
    what else was not carried over. `sources` are the files that were read, and `companions` holds
    the text of any further files, by their endings.
    """

    model: Model
    table: str | None
    changes: list[str]
    notes: list[str]
    next_steps: list[NextStep]
    sources: list[Path]
    companions: dict[str, str] = field(default_factory=dict)


def model_from(
    source: Path, blocks: Iterable[list[str]], changes: list[str], notes: list[str]
) -> Model:
    """Read blocks of lines as a model, whose text ends with the notices."""
    closing = [
        [f"# {heading}", *(f"# {printable(notice)}" for notice in notices)]
        for heading, notices in ((CHANGES, changes), (NOTES, notes))
        if notices
    ]
    text = "\n\n".join("\n".join(block) for block in [*blocks, *closing] if block)
    try:
        return Model(text + "\n")
    except ModelError as error:
        raise FimlError(
            f"{source} does not give a valid model. In the translation, {error}"
        ) from None


def absent_series(model: Model, data: pd.DataFrame, source: Path) -> list[str]:
    """A notice, if the data lack any exogenous series."""
    columns = {str(name).lower() for name in data.columns}
    absent = [name for name in model.exogenous if name.lower() not in columns]
    return [f"{source.name} lacks {listing(absent)}, which the model reads."] if absent else []


def as_table(data: pd.DataFrame) -> str:
    return data.to_csv(index_label="period", lineterminator="\n")


def series(name: str, lag: int = 0) -> str:
    """A series, in backquotes if its name could be taken for a word of the language."""
    if name in KEYWORDS or name in FUNCTIONS:
        return f"`{name}`({-lag:+d})" if lag else f"`{name}`"
    return dated(name, lag)


def label(name: str) -> str:
    """A name for an equation or a parameter that could not start a statement."""
    return f"{name}_" if name in KEYWORDS else name


def number_text(value: float) -> str:
    text = repr(float(value)).removesuffix(".0")
    return f"({text})" if text.startswith("-") else text


def printable(text: str) -> str:
    return "".join(c if c.isprintable() else " " for c in text)


def wrapped(text: str, first: str = "", later: str = "    ") -> list[str]:
    return textwrap.wrap(
        text,
        _WIDTH,
        initial_indent=first,
        subsequent_indent=later,
        break_long_words=False,
        break_on_hyphens=False,
    )


def comment(text: str) -> list[str]:
    return wrapped(printable(text), "# ", "# ")
