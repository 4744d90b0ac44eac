"""The manual's examples run and print what it shows, and its links lead somewhere."""

import re
from pathlib import Path

import numpy as np
import pytest

import pages
from support import ROOT

DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]
# A reader follows these from top to bottom, so they leave no warning unshown and no file unmade.
WORKED = [ROOT / "README.md", DOCS / "tutorial.md", *DOCS.glob("guides/*.md")]
# The other pages may show a command on the reader's own files.
ABSENT_FILE = "There is no file"


def text_of(page):
    return page.read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "page", [p for p in PAGES if pages.EXAMPLE.search(text_of(p))], ids=lambda p: p.name
)
def test_examples_do_what_the_page_shows(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    for outcome in pages.run(page):
        example = outcome.example
        if example["shown"] is not None:
            assert pages.agrees(example["shown"], outcome.printed), (
                f"{example['source']}\nprints\n\n{outcome.printed}\n"
                f"If that is right, run: python tests/pages.py {page.relative_to(ROOT)}"
            )
        elif page in WORKED:
            assert outcome.complaints == []
        elif example["language"] == "sh":
            refused = [text for text in outcome.complaints if "status 2" in text]
            assert [text for text in refused if ABSENT_FILE not in text] == []
    if page in WORKED:
        for picture in pages.pictures(page):
            assert_same_picture(picture, Path(picture.name))


def assert_same_picture(shown, drawn):
    """Pixels are compared only if the same release of matplotlib drew both."""
    from PIL import Image

    with Image.open(shown) as old, Image.open(drawn) as new:
        if old.info["Software"] == new.info["Software"]:
            assert old.size == new.size
            blurred = [np.asarray(one.convert("L").reduce(8), dtype=float) for one in (old, new)]
            assert np.mean(abs(blurred[0] - blurred[1]) > 32) < 0.005, f"{shown} is out of date"


@pytest.mark.parametrize(
    ("shown", "agrees"),
    [
        ("Converged in 9 iterations.\na 1.2346\nb -20.0\nRows 21", True),
        ("...\na  1.2345\n...\nRows 21", True),
        ("...\na 1.2347\n...", False),
        ("...\nb 20.0\n...", False),
        ("...\nRows 22", False),
        ("a 1.2345\n...", False),
        ("...\nb -20.0", False),
        ("...\nb -20.0\n...\na 1.2345\n...", False),
        ("", False),
    ],
)
def test_only_the_last_digit_and_the_iterations_may_differ(shown, agrees):
    printed = "Converged in 10 iterations.\na   1.2345\nb -20.0\nRows 21\n"
    assert pages.agrees(shown, printed) == agrees


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#\s]*)#?([^)\s]*)\)", text_of(page)):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", text_of(linked), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
