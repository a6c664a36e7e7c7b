"""What is imported when, and the names that programs may rely on."""

import inspect
import re
import subprocess
import sys

import pytest

import fwsym
from fwsym.models.built_in import MODELS
from fwsym.simulate.engines.registry import ENGINES

from helpers import ROOT


@pytest.mark.parametrize(
    ("program", "absent"),
    [
        ("import fwsym.cli", ["sympy", "numpy", "numba"]),
        ("import fwsym.simulate.ensemble.plan", ["sympy", "xarray"]),  # all that a worker loads
        (
            "import fwsym; fwsym.derive(fwsym.IslandModel())['width'](N=2, m=1, t=1)",
            ["numba", "scipy.integrate"],
        ),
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
        "LatticeModel": "events up down capacity scale neutral",
        "Event": "rate changes",
        "species": "names",
        "Step": "behind ahead",
        "Patch": "counts around at",
        "Mixed": "share",
        "OneMutant": "species around at",
        "total": "formula",
        "Box": "sides walls fields",
        "Network": "source weight fields directed",
        "field": "name",
        "near": "formula",
        "draw": "values habitat positions",
        "trajectory": "model times start habitat method dt seed progress",
        "speed": "model start habitat rtol atol method seed workers progress",
        "Kernel": "weights",
        "read_kernel": "path column weights spacing radial decimal seed",
        "derive": "model initial start habitat",
        "audit": "",
        "compare_closures": "model start habitat times closures replicas seed workers progress",
        "check": "model start habitat seed workers progress",
        "report": "model output start habitat seed workers progress",
        "run": "model times replicas seed separations initial burn_in interval group profile "
        "width_bins start habitat method dt observe until per_replica output workers client "
        "progress",
        "sweep": "model over seed output workers client progress",
        "plot": "data model variable start habitat ax label",
        "load": "path",
        "replay": "source workers client",
    }
    classes = {"Theory", "Result", "RangeWarning"}  # which users receive, and do not build
    assert set(fwsym.__all__) == {*released, *classes, "degree", "weight"} == set(fwsym._HOMES)
    for name, arguments in released.items():
        assert set(arguments.split()) <= set(inspect.signature(getattr(fwsym, name)).parameters)


def test_nothing_asks_which_class_a_model_or_an_engine_is():
    names = "|".join(x.__name__ for x in (*MODELS.values(), fwsym.LatticeModel, *ENGINES.values()))
    sources = [x for folder in ("fwsym", "simulate") for x in (ROOT / folder).rglob("*.py")]
    asking = re.compile(rf"isinstance\([^)]*\b({names}|MutatingKernel)\b")
    assert len(sources) > 100
    assert [x.name for x in sources if asking.search(x.read_text(encoding="utf-8"))] == []
