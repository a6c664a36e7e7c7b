"""What the methods of the special nodes share."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from sympy import Expr, Symbol

from ..support.inputs import Array

Values = Mapping[Any, Any]
Compile = Callable[[Expr], Callable[..., Any]]
SPECTRUM = "spectrum"  # the key under which a numeric kernel travels among the values


@dataclass(frozen=True)
class CacheKey:
    """A node's arguments and their symbols' values. Results that ask alike share an answer."""

    arguments: tuple[Expr, ...]
    point: frozenset[tuple[Symbol, float]]
    part: Compile = field(compare=False)

    def value(self, expression: Expr, more: Values) -> Any:
        return self.part(expression)({**dict(self.point), **more})


def elementwise(function: Callable[[Values], float], values: Values, symbols: set[Symbol]) -> Array:
    order = list(symbols)
    one = np.vectorize(lambda *x: function(dict(zip(order, x, strict=True))), otypes=[float])
    return np.asarray(one(*(values[x] for x in order)) if order else function({}))


def distinct(columns: Sequence[Array]) -> tuple[Array, Array]:
    """The first of each kind of row in these columns, and the kind of every row."""
    kinds = np.zeros(len(columns[0]), int)
    for column in columns:
        if np.any(column != column[:1]):
            own = np.unique(column, return_inverse=True)[1]
            kinds = np.unique(kinds * (own.max() + 1) + own, return_inverse=True)[1]
    return np.unique(kinds, return_index=True)[1], kinds


def blocks(count: int, size: int) -> Iterator[slice]:
    """Slices that bound the memory of a large batch."""
    size = max(size, 1)
    return (slice(first, first + size) for first in range(0, count, size))
