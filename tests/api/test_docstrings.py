"""`help()` is enough for everything public, and every example in a docstring runs by itself."""

import doctest
import inspect
import re
import sys
from functools import cached_property

import pytest

import fiml
from fiml._koyck.results import KoyckResults

EXPORTED = {name: getattr(fiml, name) for name in fiml.__all__} | {"KoyckResults": KoyckResults}
CLASSES = {name: item for name, item in EXPORTED.items() if inspect.isclass(item)}
# The public members that the package defines, whether in the class or in one that it inherits from.
MEMBERS = {
    f"{name}.{member}": getattr(owner, member)
    for name, owner in CLASSES.items()
    for base in owner.__mro__
    if base.__module__.startswith("fiml")
    for member in vars(base)
    if not member.startswith("_")
}
PUBLIC = EXPORTED | MEMBERS
FUNCTIONS = {name: item for name, item in PUBLIC.items() if inspect.isroutine(item)}
PROPERTIES = {
    n: item for n, item in MEMBERS.items() if isinstance(item, property | cached_property)
}
WITH_EXAMPLES = {
    name: item
    for name, item in ({"fiml": fiml} | CLASSES | FUNCTIONS | PROPERTIES).items()
    if ">>>" in (item.__doc__ or "")
}


def sections(item):
    _, *parts = re.split(r"\n\n(\w[\w ]*)\n-{3,}\n", inspect.getdoc(item) or "")
    return dict(zip(parts[::2], parts[1::2], strict=True))


def described(section):
    """The names that head the entries of a section, where a description follows them."""
    heads = re.findall(r"(?m)^(\S.*?)(?: : .*)?\n    \S", section)
    return {name.strip(" *") for head in heads for name in head.split(",")}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_says_what_it_takes_returns_and_raises(name):
    found, signature = sections(FUNCTIONS[name]), inspect.signature(FUNCTIONS[name])
    parameters = set(signature.parameters) - {"self"}
    assert described(found.get("Parameters", "")) == parameters
    assert ("Returns" in found) == (signature.return_annotation is not None)
    assert described(found.get("Raises", "")) or not parameters
    assert re.search(rf"\b{name.rpartition('.')[2]}\b", found["Examples"])


def test_classes_and_properties_are_described():
    assert [name for name, item in (CLASSES | PROPERTIES).items() if not item.__doc__] == []
    plain = {name for name, item in CLASSES.items() if not issubclass(item, Exception)}
    assert plain <= set(WITH_EXAMPLES)


def test_no_class_of_ours_is_returned_without_being_checked_here():
    modules = [module for name, module in sys.modules.items() if name.startswith("fiml.")]
    ours = {
        name
        for module in modules
        for name, item in vars(module).items()
        if inspect.isclass(item) and item.__module__ == module.__name__
    }
    ours.discard("Figure")  # In a signature, this is matplotlib's.
    for name, function in FUNCTIONS.items():
        returned = re.findall(r"\w+", str(inspect.signature(function).return_annotation))
        assert ours.intersection(returned) <= set(CLASSES), name


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_an_example_runs_in_an_empty_folder(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    example = doctest.DocTestParser().get_doctest(WITH_EXAMPLES[name].__doc__, {}, name, None, 0)
    report = []
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.NORMALIZE_WHITESPACE)
    failed, _ = runner.run(example, out=report.append)
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")
    assert not failed, "".join(report)
