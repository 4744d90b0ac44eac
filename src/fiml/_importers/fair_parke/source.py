"""The files of a job, cut into commands and the lines of values that follow."""

import math
import re
from collections.abc import Container, Iterator
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath

from fiml._data.text import decode, read_bytes
from fiml._errors import FimlError, suggestion
from fiml._importers.translation import printable

NAME = r"[A-Z_$][A-Z0-9_$]*"
NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[ED][-+]?[0-9]+)?"

_SIGNED = re.compile(rf"[-+]?{NUMBER}", re.IGNORECASE)
_WORD = re.compile(r"\s*([^\s;]*)")
_PLAIN = re.compile(r"[-+0-9.Ee \t]*")
_SHOWN = 60


@dataclass(frozen=True)
class Command:
    """A command without its semicolon, or a line of values. Runs of spaces are single spaces."""

    path: Path
    line: int
    text: str
    # Its position in the job, across files.
    order: int

    @property
    def word(self) -> str:
        word, _, _ = self.text.partition(" ")
        return word.upper()

    @property
    def rest(self) -> str:
        _, _, rest = self.text.partition(" ")
        return rest.upper()

    @property
    def options(self) -> dict[str, str]:
        """An option is `NAME=value` or `NAME`. Values keep their case, since some name files."""
        words = re.sub(" ?= ?", "=", self.text).split()[1:]
        parts = (word.partition("=") for word in words)
        return {name.upper(): value for name, _, value in parts}

    def option(self, name: str) -> str:
        if value := self.options.get(name):
            return value
        raise self.error(f"{name}= is missing.")

    def number(self, word: str) -> float:
        if _SIGNED.fullmatch(word) and math.isfinite(value := to_float(word)):
            return value
        raise self.error(f"Expected a number, but found '{word[:_SHOWN]}'.")

    def integer(self, word: str, what: str) -> int:
        if not re.fullmatch("[0-9]{1,6}", word):
            raise self.error(f"Expected {what}, but found '{word[:_SHOWN]}'.")
        return int(word)

    @property
    def place(self) -> str:
        return f"{self.path.name}, line {self.line}"

    def locate(self, message: str) -> str:
        shown = self.text if len(self.text) <= _SHOWN else self.text[: _SHOWN - 3] + "..."
        return printable(f"{self.place}: `{shown}`: {message}")

    def error(self, message: str) -> FimlError:
        return FimlError(self.locate(message))


def to_float(word: str) -> float:
    return float(word.upper().replace("D", "E"))


def find_file(folder: Path, name: str, command: Command) -> Path:
    """Find the file of that name, in any case, in the job's folder or below it.

    A path that leads elsewhere is from another computer, and only its last part counts.
    """
    given = PureWindowsPath(name.strip("'\""))
    outside = given.anchor or ".." in given.parts
    parts = (given.name,) if outside else given.parts
    path = folder
    for part in parts:
        try:
            present = sorted(entry.name for entry in path.iterdir())
        except OSError:
            present = []
        found = [part] if part in present else [p for p in present if p.upper() == part.upper()]
        if not found:
            raise command.error(
                f"There is no file {part} in {path.absolute()}." + suggestion(part, present)
            )
        if len(found) > 1:
            raise command.error(f"{part} could be {' or '.join(found)}.")
        path /= found[0]
    return path


class Source:
    """A place in a file. A line that starts with @ is a comment."""

    def __init__(self, path: Path, clock: Iterator[int]) -> None:
        self.path = path
        self._clock = clock
        text = decode(read_bytes(path, FimlError), path, FimlError)
        self._lines = re.split(r"\r\n|\r|\n", text)
        self._at = 0

    def peek(self, blank: bool = False) -> str | None:
        """Return what is left of the next line that is no comment, nor blank unless wanted."""
        while self._at < len(self._lines):
            text = self._lines[self._at].strip()
            if not text.startswith("@") and (text or blank):
                return text
            self._at += 1
        return None

    def next_word(self) -> str:
        match = _WORD.match(self.peek() or "")
        return match[1].upper() if match else ""

    def _made(self, line: int, text: str) -> Command:
        return Command(self.path, line + 1, " ".join(text.split()), next(self._clock))

    def line(self, blank: bool = False) -> Command | None:
        text = self.peek(blank)
        if text is None:
            return None
        self._at += 1
        return self._made(self._at - 1, text)

    def plain_numbers(self) -> list[float]:
        """Take the next lines at once, as long as they hold only numbers and spaces.

        Most of a data file is such. If any of them is faulty, none is taken.
        """
        stop = self._at
        while stop < len(self._lines) and _PLAIN.fullmatch(self._lines[stop]):
            stop += 1
        try:
            values = list(map(float, " ".join(self._lines[self._at : stop]).split()))
        except ValueError:
            return []
        if not math.isfinite(sum(values)):
            return []
        self._at = stop
        return values

    def raw_line(self) -> str | None:
        """Take the next line with its spaces, for values in fixed columns."""
        self._at += 1
        return self._lines[self._at - 1] if self._at <= len(self._lines) else None

    def command(self, stop: Container[str] = ()) -> Command | None:
        """Take the text up to a semicolon, or to a later line that starts with a word in `stop`."""
        while (text := self.peek()) and text.startswith(";"):
            self._leave(text[1:])
        start = self._at
        pieces: list[str] = []
        while (text := self.peek()) and not (pieces and self.next_word() in stop):
            before, semicolon, after = text.partition(";")
            pieces.append(before)
            self._leave(after)
            if semicolon:
                break
        return self._made(start, " ".join(pieces)) if pieces else None

    def _leave(self, rest: str) -> None:
        rest = rest.strip().lstrip("; ")
        if rest and not rest.startswith("@"):
            self._lines[self._at] = rest
        else:
            self._at += 1

    def table(self) -> list[Command]:
        """Take the lines up to a blank one, a 0 or a semicolon."""
        rows = []
        while (row := self.line(blank=True)) and row.word not in ("", "0", ";"):
            rows.append(row)
        return rows

    def numbers(self, count: int, command: Command) -> list[float]:
        values: list[float] = []
        while len(values) < count:
            row = self.line()
            words = row.text.replace(",", " ").split() if row else []
            if not row or not all(map(_SIGNED.fullmatch, words)):
                raise command.error(f"It needs {count} values, but has only {len(values)}.")
            values += map(row.number, words)
        if len(values) > count:
            raise command.error(f"It needs {count} values, but has {len(values)}.")
        return values
