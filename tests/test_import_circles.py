"""No module imports itself through others, even inside a function or for its types alone."""

import ast
from graphlib import CycleError, TopologicalSorter

from support import REPOSITORY


def imported_modules(root):
    """Each module of the package at `root`, with those of the package that it imports."""
    paths = {
        ".".join(path.relative_to(root.parent).with_suffix("").parts).removesuffix(
            ".__init__"
        ): path
        for path in root.rglob("*.py")
    }
    graph = {module: set() for module in paths}
    for module, path in paths.items():
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                graph[module] |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                assert node.level == 0, f"{module}: write imports in full"
                names = (f"{node.module}.{alias.name}" for alias in node.names)
                graph[module] |= {name if name in paths else node.module for name in names}
    return {module: sorted(found & paths.keys()) for module, found in sorted(graph.items())}


def circles(graph):
    found = []
    while True:
        try:
            TopologicalSorter(graph).prepare()
        except CycleError as error:
            circle = error.args[1][::-1]
            found.append(" -> ".join(circle))
            graph[circle[0]].remove(circle[1])
        else:
            return found


def test_no_import_circle():
    assert circles(imported_modules(REPOSITORY / "src" / "backforce")) == []


def test_a_circle_through_a_function_and_a_type_is_seen(tmp_path):
    root = tmp_path / "package"
    root.mkdir()
    (root / "a.py").write_text("def f():\n    from package import b\n")
    (root / "b.py").write_text("if TYPE_CHECKING:\n    from package.a import f\n")
    assert circles(imported_modules(root)) == ["package.a -> package.b -> package.a"]
