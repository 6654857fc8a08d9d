"""The rules of docs/architecture.md, checked on the syntax of every source file."""

import ast
from functools import cache
from graphlib import TopologicalSorter
from symtable import symtable

from mpisim.engines import ENGINES
from tests.helpers import ROOT

FLOORS = ["common", "devices", "model", "settings", "engines", "run", "refine", "request", "results", "analysis"]
FLOORS += ["ensemble", "api", "cli", "sweep", "__main__", "__init__"]
OWNERS = {"cupy": "devices", "cupyx": "devices", "mpi4py": "ensemble", "h5py": "results", "matplotlib": "analysis"}
SOURCES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts): ast.parse(path.read_text())
    for path in (ROOT / "mpisim").rglob("*.py")
}


def floor(module):
    return [*module.split("."), "__init__"][1]


def imports(tree):
    """All the modules that it imports, also inside a function or only for type checking."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level
            for name in (f"{node.module}.{alias.name}" for alias in node.names):
                yield name if name in SOURCES or f"{name}.__init__" in SOURCES else node.module


def own_imports(tree):
    return {name if name in SOURCES else f"{name}.__init__" for name in imports(tree) if name.split(".")[0] == "mpisim"}


def test_no_import_points_up_and_each_library_has_one_user():
    for module, tree in SOURCES.items():
        for name in own_imports(tree):
            assert FLOORS.index(floor(name)) <= FLOORS.index(floor(module)), (module, name)
        for name in imports(tree):
            assert OWNERS.get(name.split(".")[0], floor(module)) == floor(module), (module, name)


def test_no_modules_import_each_other_in_a_circle():
    order = TopologicalSorter({module: own_imports(tree) for module, tree in SOURCES.items()}).static_order()
    assert set(order) == set(SOURCES)


def test_no_import_by_name_hides_one_that_points_up():
    """Below the entry points, such an import must spell out its own floor."""
    for module, tree in SOURCES.items():
        calls = [ast.unparse(node) for node in ast.walk(tree) if isinstance(node, ast.Call)]
        for call in (call for call in calls if call.startswith(("import_module(", "__import__(")) and "mpisim" in call):
            assert f"mpisim.{floor(module)}." in call or module in ("mpisim.__init__", "mpisim.cli.dispatch"), module


def test_engines_never_see_a_config_or_each_other():
    """The folder vectors/ is no engine: it holds the state vectors that several of them use."""
    for module, tree in SOURCES.items():
        if floor(module) == "engines" and module != "mpisim.engines.__init__":
            for name in own_imports(tree):
                assert floor(name) != "settings" or name == "mpisim.settings.limits", (module, name)
                is_in_a_folder = floor(name) == "engines" and name.count(".") > 2
                assert not is_in_a_folder or name.split(".")[2] in (module.split(".")[2], "vectors"), (module, name)


def test_at_most_two_files_outside_the_engines_compare_an_engines_name():
    def names_an_engine(node):
        sides = [node.left, *node.comparators] if isinstance(node, ast.Compare) else []
        items = [item for side in sides for item in getattr(side, "elts", [side])]
        return any(isinstance(item, ast.Constant) and item.value in ENGINES for item in items)

    outside = {module: tree for module, tree in SOURCES.items() if floor(module) != "engines"}
    comparing = {module for module, tree in outside.items() if any(map(names_an_engine, ast.walk(tree)))}
    assert comparing == {"mpisim.cli.estimate", "mpisim.results.old_formats"}


def test_the_benchmarks_import_only_names_that_exist():
    """The manual's figures come from them, and no test has the time to run them."""
    trees = SOURCES | {path.stem: ast.parse(path.read_text()) for path in (ROOT / "benchmarks").glob("*.py")}
    names_in = cache(lambda module: symtable(ast.unparse(trees[module]), module, "exec").get_identifiers())
    for benchmark in trees.keys() - SOURCES.keys():
        for node in ast.walk(trees[benchmark]):
            if isinstance(node, ast.ImportFrom) and node.module in trees:
                assert {alias.name for alias in node.names} <= set(names_in(node.module)), (benchmark, node.module)
