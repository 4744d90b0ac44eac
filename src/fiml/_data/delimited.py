"""Text is cut into rows of cells, at whichever delimiter it uses."""

import collections
import csv
import re
from typing import NamedTuple

from fiml._data import cells
from fiml._data.grid import Row, is_data
from fiml._errors import DataError

_SNIFFED_LINES = 200
_WORD = re.compile(r'"([^"]*)"|(\S+)')


def text_rows(text: str) -> tuple[list[Row], str]:
    """Return the rows, and the delimiter."""
    original = [line + "\n" for line in re.split(r"\r\n|\r|\n", text)]
    lines = ["\n" if _is_comment(line) else line for line in original]
    delimiter = _delimiter(lines[:_SNIFFED_LINES])
    *rows, end = _split([*lines, "\n"], delimiter)
    if end.cells:
        opened = rows[-1].line + 1 if rows else 1
        raise DataError(f"A quotation mark on line {opened} is never closed.")
    for row in rows:
        row.cells[:] = map(cells.tidy, row.cells)
    # NumPy and gnuplot write the header as a comment.
    line, first = next((row for row in rows if any(row.cells)), Row(1, []))
    if line > 1 and is_data(first) and original[line - 2].startswith("#"):
        [header] = _split([original[line - 2].lstrip("# ")], delimiter)
        if len(header.cells) == len(first):
            rows.insert(0, Row(line - 1, [cells.tidy(name) for name in header.cells]))
    return rows, delimiter


def _is_comment(line: str) -> bool:
    if line.startswith("#"):
        return not cells.is_missing(re.split(r"[\s,;|]", line, maxsplit=1)[0])
    return bool(re.fullmatch(r'"?sep=."?\n', line))


def _split(lines: list[str], delimiter: str) -> list[Row]:
    if delimiter == " ":
        return [
            Row(k, [quoted or bare for quoted, bare in _WORD.findall(line)])
            for k, line in enumerate(lines, 1)
        ]
    try:
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        return [Row(reader.line_num, row) for row in reader]
    except csv.Error as error:
        raise DataError(f"It cannot be split into cells: {error}.") from None


class _Fitness(NamedTuple):
    # How many rows have the commonest width, and whether they hold both names and data.
    rows: int
    named: bool


def _fitness(lines: list[str], delimiter: str) -> _Fitness:
    try:
        rows = [row.cells for row in _split(lines, delimiter) if len(row.cells) > 1]
    except DataError:
        rows = []
    if not rows:
        return _Fitness(0, named=False)
    [(width, count)] = collections.Counter(map(len, rows)).most_common(1)
    return _Fitness(count, named=len({is_data(row) for row in rows if len(row) == width}) == 2)


def _delimiter(lines: list[str]) -> str:
    scores = {delimiter: _fitness(lines, delimiter) for delimiter in "\t;,|"}
    best = max(scores.values())
    if not best.named or best.rows < sum(bool(line.strip()) for line in lines) / 2:
        scores[" "] = _fitness(lines, " ")
    # Decimal commas can split the numbers evenly, but they do not split the names.
    most = max(score.rows for score in scores.values())
    named = [mark for mark, score in scores.items() if score.named and 2 * score.rows >= most]
    return max(named or scores, key=lambda mark: scores[mark].rows)
