"""The text of cells, turned into numbers."""

import contextlib
import re
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fiml._errors import DataError
from fiml._types import Floats

_MISSING = {
    *("", ".", "..", "...", "-", "--", "na", "n/a", "n.a.", "nan", "null", "none", "<na>"),
    # The marks of statistical offices.
    *(":", "---", "\u2026", "(na)", "(d)"),
    # A spreadsheet's errors.
    *("#n/a", "#na", "#nv", "#div/0!", "#value!", "#num!", "#ref!", "#name?", "#null!"),
}
# Typographic minus signs, and the full-width forms of ASCII.
_SIGNS = dict.fromkeys((0x2212, 0x2013, 0x2014), ord("-")) | {c + 0xFEE0: c for c in range(33, 127)}
_SUMMARY = re.compile(r"(grand )?(totals?|sums?|means?|averages?):?", re.IGNORECASE)
_FLAGGED = re.compile(r"(?P<value>:|-?[\d.,]+) (?P<flags>[a-z]{1,4})")
# The flags that cannot be mistaken for units, as m and bn could.
_SAFE_FLAGS = frozenset("bcdefprsuz")
_GROUPS = "[ '\u00a0\u202f\u2009\u2019{}]"


def _pattern(decimal: str, group: str) -> re.Pattern[str]:
    mark = re.escape(decimal)
    groups = _GROUPS.format(group)
    whole = rf"(?:[1-9]\d{{0,2}}(?:{groups}\d{{2,3}})*{groups}\d{{3}}|\d+)"
    return re.compile(rf"[-+]?(?:{whole}(?:{mark}\d*)?|{mark}\d+)(?:[eE][-+]?\d+)?", re.ASCII)


_NUMBER = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_GROUP_MARK = {".": re.compile(_GROUPS.format(",")), ",": re.compile(_GROUPS.format("."))}


def tidy(cell: str) -> str:
    """Remove surrounding spaces, typographic signs, and a spreadsheet's ways to force text."""
    cell = cell.strip()
    if cell.isascii() and cell[:1] not in "'=(" and cell[-1:] != "-":
        return cell
    cell = cell.strip("\u200b\ufeff").translate(_SIGNS)
    if match := re.fullmatch(r"""="(.*)"|'(.*)'|'(.*)""", cell):
        return match[match.lastindex or 0]
    # Accountants' negative numbers.
    if match := re.fullmatch(r"\(([\d.,]+)\)|([\d.,]*\d)-", cell):
        return "-" + match[match.lastindex or 0]
    return cell


def tidy_any(cell: object) -> object:
    return tidy(cell) if isinstance(cell, str) else cell


def without_flags(cell: object) -> object:
    """Eurostat writes letters after a value, as in `106.5 p` for one that is provisional."""
    match = _FLAGGED.fullmatch(cell) if isinstance(cell, str) else None
    return match["value"] if match else cell


def is_summary(cell: object) -> bool:
    """Tell whether it is the label of a row of totals."""
    return bool(_SUMMARY.fullmatch(str(cell)))


def is_number(cell: object) -> bool:
    if isinstance(cell, str):
        return any(pattern.fullmatch(cell) for pattern in _NUMBER.values())
    return isinstance(cell, int | float)


def is_missing(cell: object) -> bool:
    return isinstance(cell, str) and cell.lower() in _MISSING


def decimal_mark(cells: Iterable[object], delimiter: str) -> str:
    """Find the mark that the numbers show to be decimal. `1,234` alone shows nothing."""
    shown: dict[str, str] = {}
    doubtful = None
    texts = [cell for cell in cells if isinstance(cell, str)]
    if delimiter != ";" and not any("," in cell for cell in texts):
        return "."
    for cell in texts:
        if "," in cell or "." in cell:
            marks = [mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(cell)]
            if len(marks) == 1:
                shown.setdefault(marks[0], cell)
            elif marks:
                doubtful = doubtful or cell
    if len(shown) == 2:
        raise DataError(
            f"The numbers use both a decimal point ({shown['.']}) and a decimal comma"
            f" ({shown[',']}). Use one of them throughout."
        )
    if doubtful and not shown:
        raise DataError(
            f"In {doubtful}, the mark could be decimal or could separate thousands. Say which:"
            ' decimal="." or decimal="," in read_data (on the command line, --decimal).'
        )
    return next(iter(shown), ".")


def to_numbers(column: list[Any], decimal: str) -> list[Any]:
    """Return each cell as a float, as NaN if it is missing, or else as it is."""
    if decimal == "." and "_" not in "".join([cell for cell in column if isinstance(cell, str)]):
        with contextlib.suppress(ValueError, TypeError, OverflowError):
            return [float(cell) for cell in column]
    return [_to_number(cell, decimal) for cell in column]


def _to_number(cell: object, decimal: str) -> object:
    if not isinstance(cell, str):
        return cell
    if (flagged := _FLAGGED.fullmatch(cell)) and _SAFE_FLAGS.issuperset(flagged["flags"]):
        cell = flagged["value"]
    if _NUMBER[decimal].fullmatch(cell):
        return float(_GROUP_MARK[decimal].sub("", cell).replace(",", "."))
    return float("nan") if is_missing(cell) else cell


def widen(values: NDArray[np.float32]) -> Floats:
    """Read single precision as the decimals that it stands for: 39.8, and not 39.799999."""
    return values.astype(str).astype(float)
