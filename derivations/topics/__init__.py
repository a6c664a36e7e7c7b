"""One module per topic of the paper. Each defines a `TOPIC`, and is found without being listed."""

import importlib
import pkgutil
from functools import cache

from ..result import Topic


@cache
def topics() -> dict[str, Topic]:
    """Every topic by name, in reading order."""
    names = (module.name for module in pkgutil.iter_modules(__path__))
    found = {name: importlib.import_module(f"{__name__}.{name}").TOPIC for name in names}
    return dict(sorted(found.items(), key=lambda item: item[1].order))
