"""An expression of MDL in our language.

R ranks the arithmetic signs and comparisons as we do. So an expression is only sorted into its
brackets, and then names, functions and the logical signs are written anew.
"""

import itertools
import math
import re
from collections.abc import Mapping, Sequence
from typing import TypeAlias

from fiml._errors import suggestion
from fiml._importers.bimets.groups import Statement
from fiml._importers.translation import series

# Words, and lists for what stands in brackets.
Words: TypeAlias = list["str | Words"]

_DEEPEST = 50
_FORTRAN = {".GT.": ">", ".GE.": ">=", ".LT.": "<", ".LE.": "<=", ".EQ.": "==", ".NE.": "!="}
_WORD = re.compile(r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|[A-Za-z_]\w*|\*\*|[<>=!]=|\S")
_NAME = re.compile(r"[A-Za-z_]\w*")
_SIGNS = {"+", "-", "*", "/", "^", "**", "(", ")", ",", "=", "&", "|", *_FORTRAN.values()}
_ELEMENTWISE = {"LOG": "log", "EXP": "exp", "ABS": "abs"}
# Functions of an expression x and a number of periods n, which is one if it is left out.
_OVER_TIME = {
    "TSLAG": "lag({x}, {n})",
    "TSLEAD": "lead({x}, {n})",
    "TSDELTA": "diff({x}, {n})",
    "TSDELTALOG": "dlog({x}, {n})",
    "TSDELTAP": "(100*diff({x}, {n})/lag({x}, {n}))",
    "MOVAVG": "movavg({x}, {n})",
    "MOVSUM": "movsum({x}, {n})",
}
_OLD_NAMES = {
    "LAG": "TSLAG",
    "LEAD": "TSLEAD",
    "DEL": "TSDELTA",
    "MAVE": "MOVAVG",
    "MTOT": "MOVSUM",
}
# Each left side f(y) = right, solved for y.
_SOLVED = {
    "LOG": "exp({right})",
    "EXP": "log({right})",
    "TSDELTA": "{before} + ({right})",
    "TSDELTAP": "{before}*(1 + ({right})/100)",
    "TSDELTALOG": "{before}*exp({right})",
}
# The orders of two numbers in which each comparison holds.
_HOLDS = {">": ">", ">=": ">=", "<": "<", "<=": "<=", "==": "=", "!=": "<>"}
_MOST_COMPARISONS = 8


def split(words: Words, sign: str) -> list[Words]:
    """The parts between the signs that are outside all brackets."""
    parts: list[Words] = [[]]
    for word in words:
        if word == sign:
            parts.append([])
        else:
            parts[-1].append(word)
    return parts


def names_in(statement: Statement) -> set[str]:
    return set(filter(_NAME.fullmatch, _WORD.findall(statement.text)))


class Formulas:
    """It translates the expressions of one statement. `renamed` gives the coefficients' names."""

    def __init__(self, statement: Statement, renamed: Mapping[str, str] | None = None) -> None:
        self._statement = statement
        self._renamed = renamed or {}

    def words(self, text: str | None = None) -> Words:
        """The statement, or a part of it, sorted into its brackets."""
        text = self._statement.text if text is None else text
        for old, sign in _FORTRAN.items():
            text = text.replace(old, f" {sign} ")
        open_lists: list[Words] = [[]]
        for word in _WORD.findall(text):
            if not (word[-1].isalnum() or word[-1] in "._" or word in _SIGNS):
                raise self._statement.error(f"holds {word!r}, which is not a sign of MDL.")
            if word == "(":
                inner: Words = []
                open_lists[-1].append(inner)
                open_lists.append(inner)
            elif word == ")":
                open_lists.pop()
            else:
                open_lists[-1].append(word)
            if not 0 < len(open_lists) <= _DEEPEST:
                break
        if len(open_lists) != 1:
            raise self._statement.error("has brackets that do not match, or that nest too deeply.")
        return open_lists[0]

    def sides(self, text: str | None = None) -> tuple[Words, Words]:
        parts = split(self.words(text), "=")
        if len(parts) != 2:
            raise self._statement.error("needs one = sign, with an expression on each side.")
        return parts[0], parts[1]

    def text(self, words: Words) -> str:
        if not words:
            raise self._statement.error("lacks an expression.")
        if len(alternatives := split(words, "|")) > 1:
            return f"max({', '.join(map(self._truth, alternatives))})"
        if len(conditions := split(words, "&")) > 1:
            return "*".join(f"({self._truth(condition)})" for condition in conditions)
        pieces: list[str] = []
        for before, word, after in zip([None, *words], words, [*words[1:], None], strict=False):
            if isinstance(word, list):
                if isinstance(before, str) and _NAME.fullmatch(before):
                    pieces.append(self._call(before, word))
                else:
                    pieces.append(f"({self.text(word)})")
            elif not _NAME.fullmatch(word):
                is_binary = isinstance(before, list) or (before and before not in _SIGNS)
                spaced = word in _HOLDS or (word in ("+", "-") and is_binary)
                pieces.append(f" {word} " if spaced else word)
            elif not isinstance(after, list):
                pieces.append(self._name(word))
            if _is_operand(word) and isinstance(after, str) and after not in _SIGNS:
                raise self._statement.error(f"lacks a sign before {after}.")
        return "".join(pieces)

    def solved(self, name: str, left: Words, right: Words) -> str:
        """The value of the variable that an equation gives."""
        function, periods = self.left_side(name, left)
        if not function:
            return self.text(right)
        return _SOLVED[function].format(before=series(name, periods), right=self.text(right))

    def left_side(self, name: str, left: Words) -> tuple[str, int]:
        """The function of the variable that is on the left, if any, and its number of periods."""
        if left == [name]:
            return "", 0
        if len(left) == 2 and isinstance(left[0], str) and isinstance(left[1], list):
            function = _OLD_NAMES.get(left[0].upper(), left[0].upper())
            operand, *rest = split(left[1], ",")
            if function in _SOLVED and operand == [name]:
                return function, self._periods(function, rest)
        raise self._statement.error(
            f"must have {name} on its left, alone or in one of {', '.join(_SOLVED)}."
        )

    def _truth(self, words: Words) -> str:
        """A condition that is one or zero."""
        text = self.text(words)
        return text if _is_condition(words) else f"({text}) != 0"

    def _name(self, name: str) -> str:
        if name in self._renamed:
            return self._renamed[name]
        return repr(math.pi) if name == "pi" else series(name)

    def _call(self, written: str, inside: Words) -> str:
        function = _OLD_NAMES.get(written.upper(), written.upper())
        operand, *rest = split(inside, ",")
        if function in _ELEMENTWISE and not rest:
            return f"{_ELEMENTWISE[function]}({self.text(operand)})"
        if function in _ELEMENTWISE:
            raise self._statement.error(f"gives {written} more than one argument.")
        if function not in _OVER_TIME:
            raise self._statement.error(
                f"calls {written}, which is not a function of MDL."
                + suggestion(function, [*_ELEMENTWISE, *_OVER_TIME])
            )
        periods = self._periods(function, rest)
        if function in ("TSLAG", "TSLEAD"):
            return self._shifted(operand, periods if function == "TSLAG" else -periods)
        return _OVER_TIME[function].format(x=self.text(operand), n=periods)

    def _shifted(self, operand: Words, lag: int) -> str:
        name = operand[0] if len(operand) == 1 else None
        if isinstance(name, str) and _NAME.fullmatch(name) and name != "pi":
            # In a restriction, LAG(c, 2) is a weight of the polynomial lag whose coefficient is c.
            weight = self._renamed.get(name, "")
            if weight.endswith(".lag0"):
                return f"{weight.removesuffix('0')}{lag}"
            if not weight:
                return series(name, lag)
        if lag == 0:
            return f"({self.text(operand)})"
        return _OVER_TIME["TSLAG" if lag > 0 else "TSLEAD"].format(x=self.text(operand), n=abs(lag))

    def _periods(self, function: str, arguments: list[Words]) -> int:
        if not arguments:
            return 1
        text = "".join(word if isinstance(word, str) else "?" for word in arguments[0])
        least = -math.inf if function in ("TSLAG", "TSLEAD") else 1
        if len(arguments) > 1 or not re.fullmatch(r"[-+]?\d{1,9}", text) or int(text) < least:
            raise self._statement.error(f"must give {function} a whole number of periods.")
        return int(text)


def _is_operand(word: "str | Words") -> bool:
    return isinstance(word, list) or word not in _SIGNS


def _is_condition(words: Words) -> bool:
    if len(words) == 1 and isinstance(words[0], list):
        return _is_condition(words[0])
    return any(isinstance(word, str) and word in {"&", "|", *_HOLDS} for word in words)


def cover_every_case(conditions: Sequence[Words]) -> bool:
    """Whether one of the conditions must hold, whatever the order of each pair that they compare.

    It is False too where that cannot be shown.
    """
    pairs: set[tuple[str, str]] = set()
    for condition in conditions:
        _holds(condition, {}, pairs)
    if len(pairs) > _MOST_COMPARISONS:
        return False
    for signs in itertools.product("<=>", repeat=len(pairs)):
        orders = dict(zip(sorted(pairs), signs, strict=True))
        if not any(_holds(condition, orders, set()) for condition in conditions):
            return False
    return True


def _holds(
    words: Words, orders: Mapping[tuple[str, str], str], pairs: set[tuple[str, str]]
) -> bool:
    """Evaluate a condition from the order of each pair, and note in `pairs` those compared."""
    if len(words) == 1 and isinstance(words[0], list):
        return _holds(words[0], orders, pairs)
    for sign, combine in (("|", any), ("&", all)):
        if len(parts := split(words, sign)) > 1:
            return combine([_holds(part, orders, pairs) for part in parts])
    for sign, holds_in in _HOLDS.items():
        if len(parts := split(words, sign)) == 2:
            left, right = map(repr, parts)
            if right < left:
                left, right = right, left
                holds_in = holds_in.translate(str.maketrans("<>", "><"))
            pairs.add((left, right))
            return orders.get((left, right), "?") in holds_in
    return False
