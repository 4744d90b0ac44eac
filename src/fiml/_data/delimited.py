"""Cuts text into rows of cells, at whichever delimiter it uses."""

import collections
import csv
import re

from fiml._data import cells
from fiml._data.grid import Row, is_data
from fiml._errors import DataError

_SNIFFED_LINES = 200
_WORD = re.compile(r'"([^"]*)"|(\S+)')


def text_rows(text: str) -> tuple[list[Row], str]:
    """The rows, and the delimiter."""
    original = [line + "\n" for line in re.split(r"\r\n|\r|\n", text)]
    lines = ["\n" if _is_comment(line) else line for line in original]
    delimiter = _delimiter(lines[:_SNIFFED_LINES])
    *rows, (_, end) = _split([*lines, "\n"], delimiter)
    if end:
        opened = rows[-1][0] + 1 if rows else 1
        raise DataError(f"A quotation mark on line {opened} is never closed.")
    rows = [(k, [cells.tidy(cell) for cell in row]) for k, row in rows]
    # NumPy and gnuplot write the header as a comment.
    line, first = next((row for row in rows if any(row[1])), (1, []))
    if line > 1 and is_data(first) and original[line - 2].startswith("#"):
        [(_, names)] = _split([original[line - 2].lstrip("# ")], delimiter)
        if len(names) == len(first):
            rows.insert(0, (line - 1, [cells.tidy(name) for name in names]))
    return rows, delimiter


def _is_comment(line: str) -> bool:
    if line.startswith("#"):
        return not cells.is_missing(re.split(r"[\s,;|]", line, maxsplit=1)[0])
    return bool(re.fullmatch(r'"?sep=."?\n', line))


def _split(lines: list[str], delimiter: str) -> list[Row]:
    if delimiter == " ":
        return [(k, [a or b for a, b in _WORD.findall(line)]) for k, line in enumerate(lines, 1)]
    try:
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        return [(reader.line_num, row) for row in reader]
    except csv.Error as error:
        raise DataError(f"It cannot be split into cells: {error}.") from None


def _delimiter(lines: list[str]) -> str:
    def fitness(delimiter: str) -> tuple[int, bool]:
        """How many rows have the commonest width, and whether they hold both names and data."""
        try:
            rows = [row for _, row in _split(lines, delimiter) if len(row) > 1]
        except DataError:
            return 0, False
        width, count = next(iter(collections.Counter(map(len, rows)).most_common(1)), (0, 0))
        return count, len({is_data(row) for row in rows if len(row) == width}) == 2

    scores = {delimiter: fitness(delimiter) for delimiter in "\t;,|"}
    count, named = max(scores.values())
    if not named or count < sum(bool(line.strip()) for line in lines) / 2:
        scores[" "] = fitness(" ")
    # Decimal commas can split the numbers evenly, but they do not split the names.
    most = max(count for count, _ in scores.values())
    return max(scores, key=lambda d: (scores[d][1] and 2 * scores[d][0] >= most, scores[d][0]))
