"""Imports point one way, even those made only for types or inside a function."""

import ast
import graphlib

from support import ROOT

SOURCE = ROOT / "src"
# From the lowest to the highest. A part imports only from itself and from the parts before it.
LAYERS = [
    *("_version", "_types", "_errors", "_memory", "_threads", "_compiling", "_core"),
    "_progress",
    *("_data", "_symbolic", "_language", "_system", "_solve", "_estimate", "_inference"),
    *("_report", "_saving", "_experiment", "_control"),
    *("_lag_filter", "_minimizers", "_lag_distribution", "_likelihood", "_check"),
    *("_results", "_model", "_load", "_summary_col"),
    *("_koyck", "_importers", "_examples", "_embedding", "_cli", "__main__"),
]
MODULES = {
    ".".join(path.relative_to(SOURCE).with_suffix("").parts).removesuffix(".__init__"): path
    for path in (SOURCE / "fiml").rglob("*.py*")
    if path.suffix in (".py", ".pyi") and path != SOURCE / "fiml" / "__init__.py"
}


def imported_by(module):
    found = set()
    for node in ast.walk(ast.parse(MODULES[module].read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            found.update(alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{module} has a relative import"
            for alias in node.names:
                inner = f"{node.module}.{alias.name}"
                found.add(inner if inner in MODULES else node.module)
    return found & MODULES.keys()


def layer_of(module):
    return LAYERS.index(module.split(".")[1])


def test_no_part_imports_from_one_above_it():
    upward = [
        f"{module} imports {other}"
        for module in MODULES
        for other in imported_by(module)
        if layer_of(other) > layer_of(module)
    ]
    assert not upward


def test_no_modules_import_one_another_in_a_circle():
    graph = {module: imported_by(module) for module in MODULES}
    assert set(graphlib.TopologicalSorter(graph).static_order()) == set(MODULES)


def test_the_core_imports_nothing_from_the_facade():
    sources = [path for path in (SOURCE / "_core").rglob("*") if path.suffix in (".pyx", ".pxi")]
    lines = [line for path in sources for line in path.read_text(encoding="utf-8").splitlines()]
    own = [line.strip() for line in lines if line.strip().startswith(("from fiml", "import fiml"))]
    assert own
    assert [line for line in own if not line.startswith("from fiml._core")] == []
