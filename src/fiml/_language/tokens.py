"""The text of a model is cut into statements, and those into tokens."""

import re
import unicodedata
from typing import NamedTuple

from fiml._errors import ModelError, suggestion
from fiml._language import habits
from fiml._progress import beat

MAX_CHARACTERS = 5_000_000

KEYWORDS = (
    "parameters",
    "equation",
    "identity",
    "define",
    "endogenous",
    "errors",
    "restrict",
    "instruments",
    "sample",
    "presample",
    "weights",
    "omit",
)
# These may also be names, so they start a statement only where a colon follows.
_KNOWN_BY_COLON = ("weights", "omit")

# Signs as word processors and PDFs have them. Each stands for one character, so columns hold.
_TYPOGRAPHY = str.maketrans(
    dict.fromkeys("\u2212\u2010\u2011\u2012\u2013\u2014", "-")
    | dict.fromkeys("\u00d7\u00b7\u22c5\u2217", "*")
    | dict.fromkeys("\ufeff\u200b\x1a", " ")
)
_TOKEN = re.compile(
    r"""\s*(?:
        (?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
      | (?P<name>[^\W\d]\w*(?:\.\w+)*)
      | (?P<quoted>`[^`]*`)
      | (?P<comment>\#.*)
      | (?P<sign>\*\*|[<>=!]=|[-+*/^()\[\],:=<>])
      | (?P<other>\S))""",
    re.VERBOSE,
)
_SHOWN = 60


class Token(NamedTuple):
    kind: str  # number, name, quoted, sign, other or end
    text: str
    line: int
    column: int
    source: str  # the whole line

    @property
    def name(self) -> str:
        """The text, without backquotes."""
        return self.text[1:-1].strip() if self.kind == "quoted" else self.text

    def error(self, message: str) -> ModelError:
        hint = habits.hint(self.source, self.column)
        return ModelError(self.locate(f"{message} {hint}" if hint else message))

    def locate(self, message: str) -> str:
        """Return the message with the line, the column, and the line itself."""
        start = max(0, self.column - 1 - _SHOWN) if len(self.source) > 2 * _SHOWN else 0
        shown = "".join(c if c.isprintable() else " " for c in self.source[start:][: 2 * _SHOWN])
        pointer = " " * (self.column - 1 - start) + "^"
        return f"line {self.line}, column {self.column}: {message}\n    {shown}\n    {pointer}"

    def __str__(self) -> str:
        return "the end of the statement" if self.kind == "end" else f"'{self.text}'"


class Statement:
    """The tokens that follow a keyword, and a place among them."""

    def __init__(self, keyword: Token) -> None:
        self.keyword = keyword
        self.tokens: list[Token] = []
        self._at = 0

    def close(self) -> None:
        last = self.tokens[-1] if self.tokens else self.keyword
        self.tokens.append(Token("end", "", last.line, last.column + len(last.text), last.source))

    def peek(self, ahead: int = 0) -> Token:
        return self.tokens[min(self._at + ahead, len(self.tokens) - 1)]

    def take(self) -> Token:
        token = self.tokens[self._at]
        if token.kind != "end":
            self._at += 1
        return token

    def accept(self, text: str) -> bool:
        found = self.tokens[self._at].text == text
        if found:
            self._at += 1
        return found

    def expect(self, text: str) -> None:
        if not self.accept(text):
            raise self.unexpected(f"'{text}'")

    def close_bracket(self, opening: Token, closing: str = ")") -> None:
        if self.done():
            raise opening.error("this bracket is never closed.")
        self.expect(closing)

    def name(self, what: str, quoted: bool = False) -> Token:
        if self.peek().kind != "name" and not (quoted and self.peek().kind == "quoted"):
            raise self.unexpected(what)
        return self.take()

    def integer(self, what: str) -> int:
        text = self.peek().text
        if not (text.isascii() and text.isdigit() and len(text) < 10):
            raise self.unexpected(what)
        return int(self.take().text)

    def done(self) -> bool:
        return self.tokens[self._at].kind == "end"

    def finish(self) -> None:
        if not self.done():
            raise self.unexpected("the end of the statement")

    def mark(self) -> int:
        return self._at

    def text(self, start: int) -> str:
        """Return the text from a mark to here, on one line."""
        pieces = []
        previous = None
        for token in self.tokens[start : self._at]:
            if previous and (token.line, token.column) != previous:
                pieces.append(" ")
            pieces.append(token.text)
            previous = token.line, token.column + len(token.text)
        return "".join(pieces)

    def unexpected(self, wanted: str) -> ModelError:
        token = self.peek()
        before = self.tokens[self._at - 1] if self._at else self.keyword
        hint = ""
        if token.text in _KNOWN_BY_COLON and token.line > before.line:
            hint = f" The statement has a colon: `{token.text}: ...` or `{token.text} NAME: ...`."
        elif token.kind == "name" and token.line > before.line:
            hint = " A statement starts with a keyword." + suggestion(token.text, KEYWORDS)
        elif token.kind in ("name", "number") and before.kind == "number":
            hint = " Is a * missing?"
        return token.error(f"expected {wanted}, but found {token}.{hint}")


def _starts_statement(line: list[Token], before: list[Statement]) -> bool:
    if line[0].text not in _KNOWN_BY_COLON:
        return line[0].text in KEYWORDS
    if before and not before[-1].tokens:
        return False  # It is the name of an equation, under a keyword that stands alone.
    named = len(line) > 2 and line[1].kind == "name"
    return len(line) > 1 and line[2 if named else 1].text == ":"


def _tokens(line: str, number: int) -> list[Token]:
    tokens: list[Token] = []
    for match in _TOKEN.finditer(line.translate(_TYPOGRAPHY).rstrip()):
        kind = match.lastgroup
        if kind is None or kind == "comment":
            break
        start, stop = match.span(kind)
        # A name in backquotes keeps its own dashes and dots.
        token = Token(
            kind, line[start:stop] if kind == "quoted" else match[kind], number, start + 1, line
        )
        if token.text == "`":
            raise token.error("this backquote is not closed on its line.")
        if not token.name:
            raise token.error("there is no name between these backquotes.")
        if not len(tokens) % 1024:
            beat()
        tokens.append(token)
    return tokens


def statements(text: str) -> list[Statement]:
    if len(text) > MAX_CHARACTERS:
        raise ModelError(f"The model is too long: the limit is {MAX_CHARACTERS:,} characters.")
    found: list[Statement] = []
    for number, line in enumerate(re.split(r"\r\n|\r|\n", unicodedata.normalize("NFC", text)), 1):
        tokens = _tokens(line, number)
        if not tokens:
            continue
        if _starts_statement(tokens, found):
            found.append(Statement(tokens.pop(0)))
        elif not found:
            raise tokens[0].error(
                f"a statement starts with a keyword ({', '.join(KEYWORDS)}), not {tokens[0]}."
                + suggestion(tokens[0].text, KEYWORDS)
            )
        found[-1].tokens += tokens
    for statement in found:
        statement.close()
    return found


def lone_statement(text: str) -> Statement:
    """Read the text as the body of a statement, with columns that count from its own start."""
    line = " ".join(text.splitlines())
    keyword = "restrict "
    [s] = statements(keyword + line)
    s.tokens = [t._replace(column=t.column - len(keyword), source=line) for t in s.tokens]
    return s
