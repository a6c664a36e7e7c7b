"""The registry of the methods that evaluate nodes, and what those methods share."""

import threading
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import mpmath
import numpy as np
from sympy import Expr, Symbol

from ..support.inputs import Array

Values = Mapping[Any, Any]
Compile = Callable[[Expr], Callable[..., Any]]
SPECTRUM = "spectrum"  # the key under which a numeric kernel travels among the values
# mpmath's own context has one precision for all threads, which SymPy and users change too.
mp, MP_LOCK = mpmath.mp.clone(), threading.RLock()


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


def at_each_point(
    function: Callable[[CacheKey], float], part: Compile, node: Expr, values: Values
) -> Array:
    """A function of a node's arguments, for each set of values of their symbols."""

    def at(point: Values) -> float:
        return function(
            CacheKey(node.args, frozenset((x, float(y)) for x, y in point.items()), part)
        )

    return elementwise(at, values, node.free_symbols)


def distinct(columns: Sequence[Array]) -> tuple[Array, Array]:
    """The first of each kind of row in these columns, and the kind of every row."""
    kinds = np.zeros(len(columns[0]), int)
    for column in columns:
        if np.any(column != column[:1]):
            own = np.unique(column, return_inverse=True)[1]
            kinds = np.unique(kinds * (own.max() + 1) + own, return_inverse=True)[1]
    return np.unique(kinds, return_index=True)[1], kinds


def tabulated(
    function: Callable[..., Array], part: Compile, node: Expr, values: Values, is_number: bool
) -> Array:
    """A function of a node's first argument, called once for each set of values of its symbols.

    It is also given a column for each further argument, and returns a row for each entry of those,
    or one row for all. The axes of a row come last, unless it `is_number`.
    """
    packed, symbols = node.args[0], list(node.args[0].free_symbols)
    asked = [part(x)(values) for x in node.args[1:]]
    arrays = np.broadcast_arrays(0, *(values[x] for x in symbols), *asked)
    columns, shape = [x.ravel() for x in arrays], arrays[0].shape
    if not arrays[0].size:
        return np.zeros(shape)
    first, kinds = distinct(columns[: 1 + len(symbols)])
    found = None
    for kind, index in enumerate(first):
        point = frozenset((x, float(y[index])) for x, y in zip(symbols, columns[1:], strict=False))
        key = CacheKey((packed,), point, part)
        own = function(key, *(x[kinds == kind] for x in columns[1 + len(symbols) :]))
        found = np.empty((len(kinds), *own.shape[1:]), own.dtype) if found is None else found
        found[kinds == kind] = own
    assert found is not None
    return found.reshape(shape if is_number else shape + found.shape[1:])


def blocks(count: int, size: int) -> Iterator[slice]:
    """Slices that bound the memory of a large batch."""
    size = max(size, 1)
    return (slice(first, first + size) for first in range(0, count, size))


def advance(solver: Any) -> None:
    """One step of LSODA. The caller reads a failure from its status, so that does not warn."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "lsoda", UserWarning)
        solver.step()


Method = Callable[[Compile, Expr, Values, bool], Any]
METHODS: dict[type, Method] = {}


def evaluates(*kinds: type, in_floats: str = "") -> Callable[[Callable[..., Any]], Any]:
    """Register the function that gives the value of these kinds of node.

    It takes a compiler of subexpressions, the node, the values, and whether mpmath is asked for.
    One that works only `in_floats` lacks the last, and those words name what it finds.
    """

    def register(function: Callable[..., Any]) -> Any:
        def without_mpmath(part: Compile, node: Expr, values: Values, precise: bool) -> Any:
            if precise:
                raise NotImplementedError(f"{in_floats} is found in floats")
            return function(part, node, values)

        METHODS.update(dict.fromkeys(kinds, without_mpmath if in_floats else function))
        return function

    return register
