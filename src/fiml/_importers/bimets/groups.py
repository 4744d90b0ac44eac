"""The text of an MDL model, cut into statements, and those into a group for each equation."""

import re
from pathlib import Path
from typing import NamedTuple

from fiml._errors import FimlError, suggestion

# What may follow each kind of heading. EQUATION> is another name for BEHAVIORAL>.
_MEMBERS = {
    "BEHAVIORAL": ("EQ", "COEFF", "ERROR", "RESTRICT", "PDL", "IV", "STORE"),
    "IDENTITY": ("EQ", "IF"),
}
_KEYWORDS = {"EQUATION", *_MEMBERS, *_MEMBERS["BEHAVIORAL"], *_MEMBERS["IDENTITY"]}
_START = re.compile(r"([A-Za-z]+)\s*>(?!=)\s*(.*)")
_COMMENT = re.compile(r"(?:\$|COMMENT\s*>)\s*(.*)", re.IGNORECASE)
_HEADING = re.compile(r"\s*(BEHAVIORAL|EQUATION|IDENTITY)\s*>", re.IGNORECASE)


class Statement(NamedTuple):
    """A keyword and the lines that follow it. `place` is its file and line."""

    keyword: str
    lines: list[str]
    place: str

    @property
    def text(self) -> str:
        return " ".join(self.lines).strip()

    def error(self, message: str) -> FimlError:
        return FimlError(f"{self.place}: {self.keyword}> {message}")


class Group(NamedTuple):
    """A BEHAVIORAL> or an IDENTITY>, with the comments above it and the statements below it."""

    heading: Statement
    comments: list[str]
    members: list[Statement]

    @property
    def name(self) -> str:
        match = re.match(r"[A-Za-z_]\w*", self.heading.text)
        if not match:
            raise self.heading.error("must be followed by the name of a variable.")
        return match[0]

    @property
    def behavioral(self) -> bool:
        return self.heading.keyword == "BEHAVIORAL"

    def every(self, keyword: str) -> list[Statement]:
        return [statement for statement in self.members if statement.keyword == keyword]

    def optional(self, keyword: str) -> Statement | None:
        found = self.every(keyword)
        if len(found) > 1:
            raise found[1].error(f"stands twice for {self.name}.")
        return found[0] if found else None

    def one(self, keyword: str) -> Statement:
        found = self.optional(keyword)
        if found is None:
            raise self.heading.error(f"{self.name} has no {keyword}>.")
        return found


def is_mdl(text: str) -> bool:
    return any(map(_HEADING.match, text.splitlines()))


def read_groups(path: Path, text: str) -> list[Group]:
    groups: list[Group] = []
    comments: list[str] = []
    current = None
    for number, line in _body(path, text):
        place = f"{path.name}, line {number}"
        start = _START.fullmatch(line)
        keyword = start[1].upper() if start else ""
        if remark := _COMMENT.fullmatch(line):
            comments.append(remark[1])
        elif start and keyword in _KEYWORDS:
            keyword = "BEHAVIORAL" if keyword == "EQUATION" else keyword
            current = Statement(keyword, [start[2]], place)
            if keyword in _MEMBERS:
                groups.append(Group(current, comments, []))
                comments = []
            elif groups and keyword in _MEMBERS[groups[-1].heading.keyword]:
                groups[-1].members.append(current)
            else:
                owners = [f"{kind}>" for kind, members in _MEMBERS.items() if keyword in members]
                raise current.error(f"belongs under {' or '.join(owners)}.")
        elif current is None or (start and current.keyword != "IF"):
            # Only in a condition may a line that goes on start as `x > 0` does.
            raise FimlError(
                f"{place}: {line[:40]!r} does not start with a keyword of MDL."
                + suggestion(keyword, _KEYWORDS)
            )
        else:
            current.lines.append(line)
    return groups


def _body(path: Path, text: str) -> list[tuple[int, str]]:
    """The lines between MODEL and END that are not blank, each with its number."""
    lines = [(n, line.strip()) for n, line in enumerate(text.splitlines(), 1) if line.strip()]
    statements = [(n, line) for n, line in lines if not _COMMENT.fullmatch(line)]
    (first, opening), (last, closing) = statements[0], statements[-1]
    if opening.upper() != "MODEL" or closing.upper() != "END":
        raise FimlError(
            f"{path} must start with a line MODEL and end with a line END. If the model is part of"
            " an R script, save that part in a file of its own."
        )
    return [(n, line) for n, line in lines if first < n < last]
