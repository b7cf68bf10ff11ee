"""The package keeps to docs/architecture.md."""

import ast
import re
from graphlib import TopologicalSorter

import pytest
from support import ROOT

PACKAGE = ROOT / "cjfeast_mpi"


def imported_names(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield node.module
        elif isinstance(node, ast.Call) and getattr(node.func, "id", "") == "import_module":
            yield str(getattr(node.args[0], "value", ""))


@pytest.mark.parametrize(
    ("library", "home"), [("petsc4py", "petsc"), ("slepc4py", "petsc"), ("mpi4py", "parallel")]
)
def test_library_is_imported_by_one_package(library, home):
    importers = {
        path.relative_to(PACKAGE).parts[0]
        for path in PACKAGE.rglob("*.py")
        if library in {name.split(".")[0] for name in imported_names(path)}
    }
    assert importers == {home}


def own_imports(path):
    """The modules of the package that this one imports, by their dotted names."""
    home = path.relative_to(PACKAGE).parts[:-1]
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.level:
            base = [*home[: len(home) + 1 - node.level], *filter(None, [node.module])]
            yield from (".".join([*base, alias.name]) for alias in node.names)


def never_knows():
    text = (
        (ROOT / "docs/architecture.md")
        .read_text("utf-8")
        .split("## Who knows what")[1]
        .split("\n## ")[0]
    )
    for folders, forbidden in re.findall(r"^\| (`.*?) \|.*\| (.*) \|$", text, re.M):
        for folder in re.findall(r"`(\w+)`", folders):
            yield pytest.param(folder, re.findall(r"`([\w.]+)`", forbidden), id=folder)


@pytest.mark.parametrize(("folder", "forbidden"), list(never_knows()))
def test_folders_never_know_what_is_not_theirs(folder, forbidden):
    paths = [*(PACKAGE / folder).glob("*.py"), *PACKAGE.glob(f"{folder}.py")]
    assert paths and forbidden
    for module in forbidden:  # so that a renamed module cannot slip through
        target = PACKAGE.joinpath(*module.split("."))
        assert target.is_dir() or target.with_suffix(".py").exists(), module
        for path in paths:
            assert not [
                name for name in own_imports(path) if f"{name}.".startswith(f"{module}.")
            ], path


def test_imports_follow_the_layers():
    rows = re.findall(
        r"^\| (\d+) \|(.*?)\|", (ROOT / "docs/architecture.md").read_text("utf-8"), re.M
    )
    layer = {name: int(level) for level, names in rows for name in re.findall(r"`(\w+)`", names)}
    package, imports = PACKAGE, TopologicalSorter()
    for path in set(package.rglob("*.py")) - set(package.glob("__*")):
        parts = path.relative_to(package).with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level == len(parts):
                names = [node.module] if node.module else [alias.name for alias in node.names]
                for name in {name.split(".")[0] for name in names} - {"__version__"}:
                    assert layer[name] <= layer[parts[0]], f"{path} imports {name}"
                    imports.add(parts[0], name)
    assert set(imports.static_order()) == set(layer)  # a cycle would raise


def test_only_sparse_arrays_are_made():
    """SciPy is retiring its matrix classes, and the functions that return them."""
    retired = re.compile(r"\bsp\.(\w+matrix|diags|eye|identity|bmat|random)\b")
    lines = (line for path in PACKAGE.rglob("*.py") for line in path.read_text("utf-8").split("\n"))
    assert [line for line in lines if ">>>" not in line and retired.search(line)] == []
