"""The checks of the built-in topics: a module per topic, and a marked function per group."""

import importlib
from collections.abc import Callable, Iterator

from ...derivations.topics import topics
from ..bench import Bench
from ..comparisons import Comparison

Group = Callable[[Bench], Iterator[Comparison]]
_GROUPS: list[Group] = []


def group(function: Group) -> Group:
    """Add a function to the suite. Its bench has no model of its own, but makes others."""
    _GROUPS.append(function)
    return function


def every_group() -> list[tuple[str, Group]]:
    modules = {topic: importlib.import_module(f"{__name__}.{topic}") for topic in topics()}
    return [
        (topic, x) for topic in modules for x in _GROUPS if x.__module__ == modules[topic].__name__
    ]
