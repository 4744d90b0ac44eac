"""Runs a page of the manual as its reader would, and compares what it shows with what happens.

A `python` block is executed, and so are the `fiml` and `cat` commands of an `sh` block. A `text`
block that comes straight after one is its output, warnings included. There a line of `...` stands
for any lines. A picture is the file of the same name that the page's examples write.

    python tests/pages.py docs/tutorial.md ...

rewrites the outputs that no longer agree, and draws the pictures again.
"""

import contextlib
import io
import re
import shlex
import shutil
import sys
import tempfile
import textwrap
import warnings
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path

from fiml import FimlWarning
from fiml._cli import main

EXAMPLE = re.compile(
    r"^```(?P<language>python|sh)\n(?P<source>(?:(?!```).*\n)*)```\n"
    r"(?:\n```text\n(?P<shown>(?:(?!```).*\n)*)```\n)?",
    re.MULTILINE,
)
PICTURE = re.compile(r"!\[[^\]]*\]\(([^)]+)\)")
NUMBER = r"-?\d+\.\d+(?:e[-+]?\d+)?"
WORD = re.compile(rf"{NUMBER}|\w+|\S")
WIDTH = 100


@dataclass
class Outcome:
    """What one example did. `complaints` are its warnings, and the errors of its commands."""

    example: re.Match
    printed: str
    complaints: list[str]


def run(page):
    """Run a page's examples in the current folder. Unless the page says how to get its files, it
    is given Klein's."""
    text = page.read_text(encoding="utf-8")
    if not any("klein --copy" in example["source"] for example in EXAMPLE.finditer(text)):
        with contextlib.redirect_stdout(io.StringIO()):
            main(["example", "klein", "--copy", "."])
    names, outcomes = {}, []
    for example in EXAMPLE.finditer(text):
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            if example["language"] == "python":
                lines_before = "\n" * text.count("\n", 0, example.start("source"))
                complaints = _execute(
                    compile(lines_before + example["source"], page, "exec"), names
                )
            else:
                complaints = _shell(example["source"])
        outcomes.append(Outcome(example, printed.getvalue(), complaints))
    return outcomes


def _execute(code, names):
    complaints = []

    def show(message, category, *_):
        complaints.append(f"{category.__name__}: {message}")
        print(complaints[-1])

    with warnings.catch_warnings():
        warnings.simplefilter("always", FimlWarning)
        warnings.showwarning = show
        exec(code, names)
    return complaints


def _shell(source):
    complaints = []
    for line in source.replace("\\\n", " ").splitlines():
        if line.startswith("cat "):
            print(Path(line.split()[1]).read_text(encoding="utf-8"), end="")
        elif line.startswith("fiml "):
            with contextlib.redirect_stderr(io.StringIO()) as errors:
                try:
                    status = main(shlex.split(line, comments=True)[1:])
                except SystemExit as stop:
                    status = stop.code
            print(errors.getvalue(), end="")
            if status or errors.getvalue():
                complaints.append(f"{line}: status {status}. {errors.getvalue()}")
    return complaints


def agrees(shown, printed):
    """Say whether an output is as shown, but for what may differ from one processor to the next:
    the last digit of a decimal, counts of iterations, and the layout that follows from them."""
    parts = [_words(part) for part in re.split(r"(?m)^\.\.\.$", shown)]
    words = _words(printed)
    start = 0
    for k, part in enumerate(parts):
        last_place = len(words) - len(part)
        places = range(start, last_place + 1)
        if k == 0:
            places = places[:1]
        if k == len(parts) - 1:
            places = [place for place in places if place == last_place]
        found = (at for at in places if all(map(_same, part, words[at:])))
        if (at := next(found, None)) is None:
            return False
        start = at + len(part)
    return True


def _words(text):
    text = re.sub(r"\d+(?=\s+iterations)", "some", text)
    return WORD.findall(re.sub(r"[-=]{4,}", " ", text))


def _same(shown, printed):
    if not (re.fullmatch(NUMBER, shown) and re.fullmatch(NUMBER, printed)):
        return shown == printed
    last_digit = Decimal(10) ** Decimal(shown).as_tuple().exponent
    return abs(Decimal(shown) - Decimal(printed)) <= last_digit


def pictures(page):
    return [page.parent / name for name in PICTURE.findall(page.read_text(encoding="utf-8"))]


def refresh(page):
    text = page.read_text(encoding="utf-8")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for outcome in reversed(run(page)):
            example = outcome.example
            if example["shown"] is not None and not agrees(example["shown"], outcome.printed):
                lines = (textwrap.fill(line, WIDTH) for line in outcome.printed.splitlines())
                start, end = example.span("shown")
                text = text[:start] + "\n".join(lines).strip("\n") + "\n" + text[end:]
        for picture in pictures(page):
            if Path(picture.name).exists():
                shutil.copyfile(picture.name, picture)
    page.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    for name in sys.argv[1:]:
        refresh(Path(name).resolve())
