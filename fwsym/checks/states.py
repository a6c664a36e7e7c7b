"""Derived equations evaluated on one state of the lattice, and the same by brute force."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np
import sympy
from sympy import Eq, Expr

from ..derivations.core import nodes
from ..derivations.core.symbols import i
from ..derivations.mean_field.equations import density
from ..simulate.engines.base import Engine
from ..simulate.reference.generator import jumps, rate_of_change
from ..support.inputs import Array
from ..theory.result import Result


def stated(result: Result) -> list[Expr]:
    """The right sides of the equations in a result's steps."""
    return [x.equation.rhs for x in result.derivation.steps if x.equation is not None]


_ELEMENTARY: dict[Any, Callable[..., Any]] = {
    sympy.Add: lambda *terms: sum(terms),
    sympy.Mul: lambda *factors: math.prod(factors),
    sympy.Pow: pow,
    sympy.Abs: abs,
    sympy.Max: lambda *values: reduce(np.maximum, values),
    sympy.KroneckerDelta: lambda left, right: float(left == right),
    nodes.Mean: lambda value: value,
}


@dataclass(frozen=True)
class State:
    """Counts at the sites 1, 2, …, with mutants before them and wild types after."""

    counts: tuple[int, ...]
    capacity: int
    first: int = 1

    def count(self, site: Any) -> Any:
        padded = np.array([self.capacity, *self.counts, 0])
        return padded[np.clip(site - self.first + 1, 0, len(padded) - 1)]

    def sites(self, margin: int) -> Array:
        return np.arange(
            min(self.first, 0) - margin, max(self.first + len(self.counts), 0) + margin + 1
        )

    def moment(self, *offsets: int) -> Any:
        """Z at these offsets, or U without any, straight from the definition."""
        sites = self.sites(max(map(abs, (1, *offsets))))
        shifted = sites + np.array([0, *offsets])[:, None]
        return (
            (self.count(shifted) / self.capacity).prod(axis=0) - (shifted <= 0).all(axis=0)
        ).sum()

    def pairs(self, separation: int) -> Any:
        sites = self.sites(abs(separation) + 1)
        here, there = (
            self.count(sites) / self.capacity,
            self.count(sites + separation) / self.capacity,
        )
        return (here * (1 - there) + there * (1 - here)).sum()

    def rates(self, engine: Engine, site: Any) -> tuple[Any, Any]:
        return engine.rates([self.count(site + k) for k in range(-engine.reach, engine.reach + 1)])

    def derivative(self, engine: Engine, f: Callable[["State"], float]) -> float:
        """Σ over all jumps of the simulator's rate times the change in f."""
        sites = self.sites(2 * engine.anchor_reach)
        counts = self.count(sites)[:, None, None]

        def of_counts(found: Array) -> float:
            return f(replace(self, counts=tuple(found.ravel()), first=sites[0]))

        return rate_of_change(of_counts, counts, jumps(engine, counts, flat_ends=True))


def responses(engine: Engine, frequency: float) -> tuple[Array, Array]:
    """The offsets k, and ∂(du_i/dt)/∂u_{i+k} in a uniform state, by a complex step."""
    offsets = np.arange(-engine.reach, engine.reach + 1)
    counts = engine.capacity * (frequency + 1e-20j * np.eye(len(offsets)))
    return offsets, np.subtract(*engine.rates(list(counts))).imag / (1e-20 * engine.capacity)


def evaluate(
    expression: Expr, values: Mapping[Any, Any], state: Any, kernel: Sequence[float] = ()
) -> Any:
    """One side of an equation. `state` gives `count`, `moment` and `pairs`; `kernel`, m(k)."""
    if expression in values:
        return values[expression]
    if expression == nodes.U:
        return state.moment()
    if not expression.args:
        return int(expression) if expression.is_Integer else float(expression)
    if isinstance(expression, sympy.Sum):
        index, first, last = expression.limits[0]
        endless = state.sites(8)[[0, -1]] if index == i else (-len(kernel), len(kernel))
        low, high = (
            evaluate(end, values, state) if end.is_finite else far
            for end, far in zip((first, last), endless, strict=True)
        )
        terms = (x for x in range(low, high + 1) if x or index == i)
        return sum(
            evaluate(expression.function, {**values, index: x}, state, kernel) for x in terms
        )
    parts = expression.indices if expression.is_Indexed else expression.args
    arguments = [evaluate(part, values, state, kernel) for part in parts]
    if expression.is_Indexed:
        return state.count(*arguments) / (state.capacity if expression.base == density else 1)
    if isinstance(expression, nodes.Weight):
        return kernel[abs(arguments[0]) - 1]
    if isinstance(expression, nodes.Z):
        return state.moment(*arguments)
    if isinstance(expression, nodes.H | nodes.Y):
        return state.pairs(*arguments)
    if expression.func in _ELEMENTARY:
        return _ELEMENTARY[expression.func](*arguments)
    return float(expression.func(*arguments))


@dataclass(frozen=True)
class Moments:
    """Stands in for a state where only U and Z_0, Z_1, … are known. Beyond them, Z = U."""

    displacement: Any
    second: Array

    def moment(self, *offsets: int) -> Any:
        known = offsets and abs(offsets[0]) < len(self.second)
        return self.second[abs(offsets[0])] if known else self.displacement

    def pairs(self, separation: int) -> Any:
        return abs(separation) + 2 * self.displacement - 2 * self.moment(separation)


def shown_equations(result: Result) -> Iterator[Eq]:
    """Those of its steps and its abbreviations."""
    yield from (x.equation for x in result.derivation.steps if x.equation is not None)
    yield from result.derivation.where
