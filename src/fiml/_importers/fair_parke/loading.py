"""LOADDATA: series in free format or in fixed columns."""

import math
import re
from typing import NamedTuple

import numpy as np

from fiml._importers.fair_parke.bank import Bank
from fiml._importers.fair_parke.source import NAME, Command, Source

# Releases of the program differ in which of these marks a missing value.
MISSING = (-99.0, 999999.0)

_END = re.compile(r"""['"]END['"]""", re.IGNORECASE)
# A field with no width is an X, which skips a column.
_FIELD = re.compile(
    r"(?P<count>[0-9]{0,3})(?:[FEDGI](?P<width>[1-9][0-9]?)(?:\.(?P<decimals>[0-9]{1,2}))?|X)"
)
_GROUP = re.compile(r"(?P<count>[0-9]{0,3})\((?P<items>[^()]*)\)")
_MOST_FORMAT = 10_000


class _Field(NamedTuple):
    start: int
    width: int
    implied_decimals: int


_Layout = list[_Field]


def load_data(bank: Bank, source: Source) -> None:
    layout: _Layout = []
    while (command := source.command()) and command.word != "END":
        if command.word == "SMPL":
            bank.set_sample(command)
            continue
        if command.word != "LOAD":
            raise command.error("Data hold only the commands SMPL, LOAD and END.")
        names = command.rest.replace(",", " ").split()
        if names and names[0] in ("FORMAT", "NOFORMAT"):
            option, *names = names
            layout = _layout(source.line() or command) if option == "FORMAT" else []
        if odd := [name for name in names if not re.fullmatch(NAME, name)]:
            raise command.error(f"'{odd[0]}' is not a name. Is a semicolon missing?")
        if names:
            _load(bank, names, source, layout, command)


def _load(bank: Bank, names: list[str], source: Source, layout: _Layout, command: Command) -> None:
    needed = len(names) * len(bank.sample)
    values = _fixed(source, layout, command) if layout else _free(source, needed, command)
    if len(values) != needed:
        raise command.error(
            f"It has {len(values)} values, but {bank.span(bank.sample)} needs {needed}."
        )
    for name, column in zip(names, np.reshape(values, (-1, len(names))).T, strict=True):
        before = bank.values(name)[bank.sample.start : bank.sample.stop]
        column = np.where(np.isnan(column), before, column)
        bank.store(name, np.where(np.isin(column, MISSING), np.nan, column))
        bank.loaded.add(name)


def _free(source: Source, needed: int, command: Command) -> list[float]:
    """`3*0.5` repeats a value. NaN stands for nothing between commas, which changes nothing."""
    values = source.plain_numbers()
    after_value = bool(values)
    while (row := source.line()) and row.word not in ("LOAD", "SMPL", "END", "END;"):
        text, *ended = _END.split(row.text)
        for word in text.replace(",", " , ").split():
            if word == ",":
                if not after_value:
                    values.append(math.nan)
            elif "*" in word:
                count, _, value = word.partition("*")
                repeats = min(row.integer(count, "a count before *"), needed + 1)
                values += [row.number(value) if value else math.nan] * repeats
            else:
                values.append(row.number(word))
            after_value = word != ","
        if ended:
            return values
    raise command.error("Its values do not end with 'END'.")


def _layout(line: Command) -> _Layout:
    text = line.text.upper().replace(" ", "")
    while len(text) < _MOST_FORMAT and (group := _GROUP.search(text)):
        repeated = ",".join([group["items"]] * int(group["count"] or 1))
        text = text[: group.start()] + repeated + text[group.end() :]
    layout = []
    column = 0
    for item in text.split(","):
        field = _FIELD.fullmatch(item)
        if not field:
            raise line.error("A format can hold only F, E, D, G, I and X, such as (2X,4F10.3).")
        width = int(field["width"] or 1)
        for _ in range(int(field["count"] or 1)):
            if field["width"]:
                layout.append(_Field(column, width, int(field["decimals"] or 0)))
            column += width
    if not layout:
        raise line.error("This format reads no values.")
    return layout


def _fixed(source: Source, layout: _Layout, command: Command) -> list[float]:
    values: list[float] = []
    while (text := source.raw_line()) is not None:
        if _END.search(text):
            return values
        for start, width, decimals in layout:
            if start < len(text.rstrip()):
                word = text[start : start + width].strip() or "0"
                values.append(command.number(word) / (1 if "." in word else 10**decimals))
    raise command.error("Its values do not end with 'END'.")
