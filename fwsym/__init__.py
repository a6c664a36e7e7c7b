"""Derive the theory of a stochastic front from its jump rates, and check it by simulation.

>>> import fwsym
>>> fwsym.derive(fwsym.IslandModel())["width_eq"].expr
m*(N - 1)/2

The names below, `fwsym.gallery` and `fwsym.symbols` are the public interface. All else may change.
"""

import importlib
from typing import TYPE_CHECKING, Any

from .support.notebook import task as _task
from .support.version import __version__ as __version__

# Imported on first use, so that `fwsym --help` is instant and a worker never loads SymPy.
_HOMES = {
    "Box": "models.habitats",
    "Event": "derivations.process.events",
    "GeometricModel": "models.built_in",
    "IslandModel": "models.built_in",
    "Kernel": "kernels.kernel",
    "KernelModel": "models.built_in",
    "LatticeModel": "models.lattice",
    "Mixed": "models.starts",
    "Network": "models.networks",
    "OneMutant": "models.starts",
    "Patch": "models.starts",
    "RangeWarning": "theory.validity",
    "Result": "theory.result",
    "SfkppModel": "models.built_in",
    "Step": "models.starts",
    "Theory": "theory.theory",
    "audit": "paper.audit",
    "check": "check_and_report",
    "compare_closures": "checks.closure_errors",
    "degree": "derivations.process.graphs",
    "derive": "theory.theory",
    "draw": "output.networks",
    "field": "derivations.process.graphs",
    "load": "runs.storage",
    "near": "derivations.process.graphs",
    "plot": "output.plot",
    "read_kernel": "kernels.measured",
    "replay": "runs.ensemble",
    "report": "check_and_report",
    "run": "runs.ensemble",
    "species": "derivations.process.events",
    "speed": "runs.speed.measurement",
    "sweep": "runs.ensemble",
    "total": "derivations.process.events",
    "trajectory": "runs.ensemble",
    "weight": "derivations.process.graphs",
}
__all__ = [
    "Box",
    "Event",
    "GeometricModel",
    "IslandModel",
    "Kernel",
    "KernelModel",
    "LatticeModel",
    "Mixed",
    "Network",
    "OneMutant",
    "Patch",
    "RangeWarning",
    "Result",
    "SfkppModel",
    "Step",
    "Theory",
    "audit",
    "check",
    "compare_closures",
    "degree",
    "derive",
    "draw",
    "field",
    "load",
    "near",
    "plot",
    "read_kernel",
    "replay",
    "report",
    "run",
    "species",
    "speed",
    "sweep",
    "total",
    "trajectory",
    "weight",
]

if TYPE_CHECKING:
    from . import gallery as gallery
    from . import symbols as symbols
    from .check_and_report import check, report
    from .checks.closure_errors import compare_closures
    from .derivations.process.events import Event, species, total
    from .derivations.process.graphs import degree, field, near, weight
    from .kernels.kernel import Kernel
    from .kernels.measured import read_kernel
    from .models.built_in import GeometricModel, IslandModel, KernelModel, SfkppModel
    from .models.habitats import Box
    from .models.lattice import LatticeModel
    from .models.networks import Network
    from .models.starts import Mixed, OneMutant, Patch, Step
    from .output.networks import draw
    from .output.plot import plot
    from .paper.audit import audit
    from .runs.ensemble import replay, run, sweep, trajectory
    from .runs.speed.measurement import speed
    from .runs.storage import load
    from .theory.result import Result
    from .theory.theory import Theory, derive
    from .theory.validity import RangeWarning


_MODULES = ("gallery", "symbols")


def __getattr__(name: str) -> Any:
    if name not in _HOMES and name not in _MODULES:
        raise AttributeError(f"module 'fwsym' has no attribute {name!r}")
    with _task("loading fwsym's libraries"):
        module = importlib.import_module(f".{_HOMES.get(name, name)}", __name__)
    globals()[name] = module if name in _MODULES else getattr(module, name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, *_MODULES, "__version__"]
