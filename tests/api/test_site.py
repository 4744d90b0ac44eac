"""The site's hand-written lists are complete, and the version is the same everywhere."""

import re
import shlex

import pytest

import fiml
from fiml._cli import main
from support import ROOT

DOCS = ROOT / "docs"


def text_of(path):
    return (ROOT / path).read_text(encoding="utf-8")


def test_every_page_is_in_the_navigation():
    listed = re.findall(r"(?m)^\| \[.+?\]\(([\w/-]+\.md)\)", text_of("docs/index.md"))
    pages = [page.relative_to(DOCS).as_posix() for page in DOCS.rglob("*.md")]
    assert sorted([*listed, "index.md"]) == sorted(pages)


def test_every_public_name_is_in_the_reference():
    directives = "".join(text_of(page) for page in (DOCS / "reference").glob("*.rst"))
    for name in fiml.__all__:
        assert re.search(rf":: fiml\.{name}\b", directives), name
        assert f"`{name}`" in text_of("docs/reference.md")


def test_every_command_is_on_its_page(capsys):
    with pytest.raises(SystemExit):
        main(["--help"])
    commands = re.findall(r"(?m)^    (\w+)", capsys.readouterr().out)
    assert re.findall(r"(?m)^\| `fiml (\w+)`", text_of("docs/command-line.md")) == commands


def test_the_commands_on_that_page_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lines = re.findall(r"(?m)^fiml (.*)", text_of("docs/command-line.md"))
    assert {main(shlex.split(line)) for line in lines} == {0}


@pytest.mark.parametrize("page", ["docs/architecture.md", "CONTRIBUTING.md"])
def test_the_files_that_a_page_names_are_there(page):
    files = [path.as_posix() for top in ("src", "tests") for path in (ROOT / top).rglob("*.p*")]
    for name in re.findall(r"`([\w/]+\.(?:py|pyi|pxi))`", text_of(page)):
        assert any(file.endswith(f"/{name}") for file in files), name


def test_one_version():
    assert f"\n  version: '{fiml.__version__}',\n" in text_of("meson.build")
    assert f"\nversion: {fiml.__version__}\n" in text_of("CITATION.cff")
