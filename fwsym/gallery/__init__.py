"""Published models to start from. Each is a file that can be copied and changed.

Each has a symbolic `model`; an `example`, which is that model with values; and the `start` and the
`habitat` in which to simulate it.

>>> import fwsym
>>> fwsym.derive(fwsym.gallery.stepping_stone.model)["width_eq"].expr
N*m/2
"""

import importlib
from types import ModuleType

__all__ = [  # noqa: RUF022, for the reading order
    "stepping_stone",
    "stepping_stone_mutation",
    "stepping_stone_plane",
    "three_types",
    "normalised_fitness",
    "river",
    "cooperation",
    "dominance",
    "hybrid_zone",
    "gene_drive",
    "cline",
    "seed_bank",
    "epidemic",
    "branching_walk",
    "contact_process",
    "coalescence",
    "exclusion",
    "q_voter",
    "glauber",
]


def __getattr__(name: str) -> ModuleType:
    if name not in __all__:
        from ..support.inputs import unknown_name  # NumPy would slow `fwsym --help`

        raise AttributeError(str(unknown_name("model in the gallery", name, __all__)))
    return importlib.import_module(f".{name}", __name__)


def __dir__() -> list[str]:
    return __all__
