"""What people type from their habits in other packages, and how it is written here.

Nothing here makes a model fail. A hint is only added to an error that was raised anyway, so a
series may still be called `L.x` or `d`.
"""

import re
from collections.abc import Callable, Iterable

from fiml._errors import listing, suggestion

_NAME = r"[^\W\d]\w*"
_START = r"(?<![\w.])"

# Other packages' names for functions, with ours.
_FUNCTIONS = {
    "ln": "log(x)",
    "log10": "log(x)/log(10)",
    "log2": "log(x)/log(2)",
    "d": "diff(x)",
    "del": "diff(x)",
    "delta": "diff(x)",
    "dif": "diff(x)",
    "tsdelta": "diff(x)",
    "ldiff": "dlog(x)",
    "tsdeltalog": "dlog(x)",
    "pch": "x/x(-1) - 1",
    "l": "x(-1) or lag(x, 1)",
    "tslag": "x(-1) or lag(x, 1)",
    "shift": "x(-1) or lag(x, 1)",
    "f": "x(+1) or lead(x, 1)",
    "tslead": "x(+1) or lead(x, 1)",
    "pow": "x^2",
    "power": "x^2",
    "i": "plain brackets",
    "ifelse": "if(c, a, b)",
    "iif": "if(c, a, b)",
    "cond": "if(c, a, b)",
    "where": "if(c, a, b)",
    "recode": "if(c, a, b)",
    "movav": "movavg(x, 4)",
    "seas": "season(1)",
    "during": "between(2020Q2, 2021Q4)",
    "trend": "trend(1960), with the period in which it is zero,",
    "pnorm": "normcdf(x)",
    "cnorm": "normcdf(x)",
    "dnorm": "normpdf(x)",
    "arctan": "atan(x)",
    "tan": "sin(x)/cos(x)",
}


def _operators(found: re.Match[str]) -> str:
    """Stata's L2.x, F.x, D.x, S4.x, and chains of them such as LD.x."""
    chain, name = found.groups()
    lag, differences = 0, []
    for letter, digits in re.findall(r"([LFDS])(\d*)", chain.upper()):
        count = int(digits or 1)
        if letter in "LF":
            lag += count if letter == "L" else -count
        else:
            differences += [1] * min(count, 9) if letter == "D" else [count]
    ours = f"{name}({-lag:+d})" if lag else name
    for periods in differences:
        ours = f"diff({ours})" if periods == 1 else f"diff({ours}, {periods})"
    return f"{found[0]} is written {ours} here."


def _dated(found: re.Match[str]) -> str:
    """x(t-1), x[t-1], x[-1], x[_n-1], x_{t-1} and x{1}."""
    name, shift = found[1], re.sub(r"\s", "", found[2] or "")
    if shift[:1].isdigit():
        shift = f"-{shift}"
    return f"{found[0]} is written {f'{name}({shift})' if shift else name} here."


def _function(found: re.Match[str]) -> str:
    if ours := _FUNCTIONS.get(found[1].lower()):
        return f"Write {ours} for {found[0].rstrip('( ')}."
    return f"Names have no prefix here: write {found[1].lower()}."


def _error_process(found: re.Match[str]) -> str:
    return (
        "An error process has a statement of its own, such as"
        f" `errors: {found[1].lower()}({found[2]})`."
    )


def _say(sentence: str) -> Callable[[re.Match[str]], str]:
    return lambda _: sentence


_DECLARE = "Name the coefficients, as in `parameters a b` and `equation e: y = a + b*x`."
_OPERATORS = re.compile(rf"{_START}((?:[LFDS]\d{{0,4}}\.?)+)\.({_NAME})", re.IGNORECASE)
_HABITS: list[tuple[str, Callable[[re.Match[str]], str]]] = [
    (rf"{_START}(ar|ma)\s*\(\s*(\d+)\s*\)", _error_process),
    (r"\[\s*(ar|ma)\s*=\s*(\d+)\s*\]", _error_process),
    (rf"{_START}(?:c|b|beta|coef)\s*[(\[]\s*\d+\s*[)\]]|\{{{_NAME}(?:=.*?)?\}}", _say(_DECLARE)),
    (rf"{_START}({_NAME}?)_?[(\[{{]\s*(?:t|_n)\s*([-+]\s*\d+)?\s*[)\]}}]", _dated),
    (rf"{_START}({_NAME})[\[{{]\s*([-+]?\s*\d+)\s*[\]}}]", _dated),
    (
        rf"{_NAME}\(\s*-?\d+\s+to\s+-\d+\s*\)|{_START}L\(\d+/\d+\)\.",
        _say("Write each lag with its own parameter, as in b1*x(-1) + b2*x(-2), or use pdl."),
    ),
    (
        rf"{_START}[LFDS]\d*\.\w*\(",
        _say("An expression is lagged by lag(x, 1), led by lead(x, 1) and differenced by diff(x)."),
    ),
    (rf"(?:@|{_START}(?:np|numpy|math)\.)({_NAME})", _function),
    (
        rf"{_START}({'|'.join(_FUNCTIONS.keys() - {'trend'})})\s*\((?!\s*[-+]?\s*\d+\s*\))",
        _function,
    ),
    (r"[\u2265\u2264\u2260]|<>|=>|=<|~=", _say("The comparisons are >=, <=, ==, !=, > and <.")),
    (r"<-|:=", _say("Write = between the two sides.")),
    (r";", _say("A statement ends with its line, and needs no semicolon.")),
    (r"//|%|'", _say("A comment starts with #.")),
    (
        r"&|\||\b(?:and|or)\b",
        _say("Write (a > 0)*(b > 0) where both must hold, and max(a > 0, b > 0) for either."),
    ),
]


def hint(line: str, column: int) -> str:
    """A sentence on the habit that stands at a column of a line, counted from 1; or nothing."""
    code = line.partition("#")[0][: column + 200]
    if re.match(r"\s*(errors|sample)\b", code):
        return ""
    start = max(column - 200, 0)
    for pattern, advise in _HABITS:
        for found in re.compile(pattern, re.IGNORECASE).finditer(code, start):
            if found.start() < column <= found.end():
                return advise(found)
    if "~" in code:
        return f"An equation has = where a formula has ~. {_DECLARE}"
    return ""


def for_name(name: str) -> str:
    """A sentence on a name that the data lack, if it is another package's notation; or nothing."""
    if found := _OPERATORS.fullmatch(name):
        return _operators(found)
    if found := re.fullmatch(rf"[ic]\.({_NAME})", name):
        return f"Write {found[1]} itself, or a dummy such as ({found[1]} == 2) for each level."
    if name.lower() in ("trend", "_n", "time"):
        return f"Write {_FUNCTIONS['trend']} for a trend."
    if name.lower() in ("const", "_cons", "intercept"):
        return "A constant is a parameter that stands alone, or 1 among instruments."
    if name == "L":
        return "L is the lag operator only inside square brackets, as in [1 - L] x."
    return ""


def no_such_function(name: str, known: Iterable[str]) -> str:
    """The message for a name that is followed by a bracket, and is neither a function nor a lag."""
    names = sorted(known)
    near = "" if name.lower() in _FUNCTIONS or len(name) < 3 else suggestion(name, names)
    return (
        f"{name} is not a function, and a lag is written {name}(-1).{near} The functions are"
        f" {listing(names, len(names))}."
    )
