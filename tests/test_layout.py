"""The import rules, and the names that programs may rely on."""

import ast
import inspect
import subprocess
import sys
from pathlib import Path

import pytest

import fwsym

ROOT = Path(__file__).parents[1]


def imports(path, folder):
    """The top-level packages that a file imports, with ".." for anything outside its folder."""
    depth = len(path.relative_to(ROOT / folder).parts)
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not 0 < node.level <= depth:
            yield ".." if node.level else node.module.split(".")[0]


@pytest.mark.parametrize(
    ("folder", "allowed"),
    [
        ("derivations", {"sympy"}),
        ("simulate", {"numpy", "scipy", "numba", "llvmlite", "platformdirs"}),
    ],
)
def test_theory_and_simulation_are_independent(folder, allowed):
    used = {name for path in (ROOT / folder).rglob("*.py") for name in imports(path, folder)}
    assert used - sys.stdlib_module_names == allowed


def test_only_the_audit_reads_the_printed_formulas():
    readers = {
        path.parent.name
        for folder in ("fwsym", "derivations", "simulate")
        for path in (ROOT / folder).rglob("*.py")
        if "printed import" in path.read_text(encoding="utf-8")
    }
    assert readers == {"auditing"}


@pytest.mark.parametrize(
    ("program", "absent"),
    [
        ("import fwsym.cli", ["sympy", "numpy", "numba"]),
        ("import fwsym; fwsym.run(fwsym.IslandModel(N=2, m=1, s=0), times=[1])", ["sympy"]),
        ("import fwsym; fwsym.derive(fwsym.IslandModel())['width'](N=2, m=1, t=1)", ["numba"]),
    ],
)
def test_imports_are_lazy(program, absent):
    probe = f"{program}; import sys; print([x for x in {absent} if x in sys.modules])"
    assert subprocess.check_output([sys.executable, "-c", probe], text=True).strip() == "[]"


def test_released_names_and_arguments_remain():
    released = {
        "IslandModel": "N m s",
        "GeometricModel": "lam s",
        "KernelModel": "kernel s",
        "SfkppModel": "D a b dx dt",
        "LatticeModel": "up down capacity",
        "Kernel": "weights",
        "read_kernel": "path column weights spacing radial decimal seed",
        "derive": "model initial",
        "audit": "",
        "check": "model seed workers progress",
        "report": "model output seed workers progress",
        "run": "model times replicas seed separations initial burn_in interval group profile "
        "width_bins output workers client progress",
        "sweep": "model over seed output workers client progress",
        "load": "path",
        "replay": "source workers client",
    }
    assert set(fwsym.__all__) == set(released) == set(fwsym._HOMES)
    for name, arguments in released.items():
        assert set(arguments.split()) <= set(inspect.signature(getattr(fwsym, name)).parameters)
