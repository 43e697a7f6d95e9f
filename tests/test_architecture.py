"""Imports point only up the list in docs/architecture.md."""

import ast
import sys

from support import EXAMPLES, REPOSITORY, run

SOURCE = REPOSITORY / "src" / "backforce"
LAYERS = [
    "kernels",
    "parallel",
    "models",
    "estimators",
    "analysis",
    "records",
    "montecarlo",
    "search",
    "tuning",
    "placement",
    "nonlinear",
    "results",
    "io",
    "study",
    "report",
    "verbs",
    "cli",
]


def imports():
    for path in SOURCE.rglob("*.py"):
        owner = path.relative_to(SOURCE).parts[0]
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom):
                yield from ((path, owner, [*node.module.split("."), a.name]) for a in node.names)
            elif isinstance(node, ast.Import):
                yield from ((path, owner, alias.name.split(".")) for alias in node.names)


def level(package):
    return LAYERS.index(package) if package in LAYERS else -1


def test_imports_point_only_up():
    downward = [
        (str(path.relative_to(SOURCE)), ".".join(module))
        for path, owner, module in imports()
        if module[0] == "backforce"
        and owner != "__main__.py"
        and level("".join(module[1:2])) > level(owner)
    ]
    assert downward == []


def test_only_parallel_imports_mpi():
    assert {owner for _, owner, module in imports() if module[0] == "mpi4py"} == {"parallel"}


def test_analyse_loads_no_numba(here):
    words = ["analyse", str(EXAMPLES / "cantilever.toml")]
    program = (
        "import sys; from backforce.cli.main import run_command; "
        f"sys.exit(run_command({words!r}) or 'numba' in sys.modules)"
    )
    run(sys.executable, "-c", program).succeeded()
