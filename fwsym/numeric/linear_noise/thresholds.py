"""The value of a parameter at which a steady state loses its stability, by a scan and a root."""

import itertools
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
import scipy
from sympy import Expr, Symbol

from ...derivations.core.nodes import Threshold
from ...support.inputs import Array
from ..values import CacheKey, Compile, Values, at_each_point, evaluates
from .fluctuations import fastest, growth
from .states import JACOBIAN, RATES, Field, polished, reached_state

SMALLEST, LARGEST, STEPS = 1e-4, 1e4, 129
HALVINGS = 8  # of a step in which a branch ends
RARE, ROUNDING = 1e-6, 1e-14
NAMES = {
    "invasion": "threshold of invasion",
    "turing": "Turing threshold",
    "hopf": "Hopf threshold",
}


def _leading(field: Field, state: Array, basis: Array) -> complex:
    """The eigenvalue of J(0) that grows fastest within a basis. Mere rounding counts as 0."""
    jacobian = field.jacobian(state)
    found = max(np.linalg.eigvals(basis.T @ jacobian @ basis), key=np.real, default=-np.inf)
    return complex(found if abs(found) > ROUNDING * np.abs(jacobian).max() else 0)


class Sample(NamedTuple):
    value: float
    margin: float
    state: Array | None


@dataclass
class Scan:
    """Follows one branch of steady states as a parameter changes."""

    key: CacheKey
    kind: str
    last: Array | None = None

    @property
    def parameter(self) -> Symbol:
        return self.key.arguments[0].variables[0]

    def _state(self, value: float) -> tuple[Field, Array]:
        """A `ValueError` says that there is none in which this threshold could lie."""
        point = self.key.point | {(self.parameter, value)}
        field = Field(CacheKey((self.key.arguments[0].expr,), point, self.key.part))
        near = np.where(field.start == 0, RARE, field.start * (1 - RARE * field.species))
        if not field.holds(field.start) or not np.all(field.part(RATES, near) >= 0):
            raise ValueError("the start or the rates are not valid here")
        state = None
        if self.last is not None and not field.is_steady(field.start):
            free = field.free_in_total
            state = polished(field, field.start + free @ (free.T @ (self.last - field.start)))
        if state is None or not self._suits(field, state):
            state = reached_state(field)
        if not self._suits(field, state):
            raise ValueError("a species dies out, or the residents do not settle")
        self.last = state
        return field, state

    def _suits(self, field: Field, state: Array) -> bool:
        """Invaders meet residents at rest. The other kinds need every species that can arise."""
        if self.kind != "invasion":
            return bool(np.all(state[field.present] != 0))
        return bool(field.present.all()) or _leading(field, state, field.free_in_total).real <= 0

    def _uniform(self, field: Field, state: Array) -> complex:
        """The leading eigenvalue of the invaders, or else of what is not conserved."""
        if self.kind != "invasion" or field.present.all():
            return _leading(field, state, field.free_in_total)
        return _leading(field, state, np.eye(field.species)[:, ~field.present])

    def margin(self, value: float) -> float:
        """The growth rate that changes its sign at the threshold."""
        with suppress(ValueError, np.linalg.LinAlgError), np.errstate(all="ignore"):
            field, state = self._state(value)
            uniform = self._uniform(field, state).real
            return fastest(field, state)[0] if self.kind == "turing" and uniform < 0 else uniform
        return np.nan

    def is_of_its_kind(self, value: float) -> bool:
        """Whether the rate passes through 0 there without a jump, and for the right reason."""
        if np.isnan(rate := self.margin(value)):
            return False
        field, state = self._state(value)
        uniform, scale = self._uniform(field, state), np.abs(field.part(JACOBIAN, state)).max()
        if abs(rate) > 1e-7 * max(scale, 1):
            return False
        if self.kind == "turing":
            return bool(growth(field, state, np.zeros(field.dimensions)) < -1e-7 * scale)
        return self.kind == "invasion" or abs(uniform.imag) > 1e-6 * scale

    def _sample(self, value: float, near: Array | None) -> Sample:
        self.last = near
        return Sample(value, self.margin(value), self.last)

    def _towards_the_end(self, inside: Sample, outside: Sample) -> list[Sample]:
        """Samples ever nearer to where a branch ends. It often loses its stability just before."""
        found = []
        for _ in range(HALVINGS):
            middle = self._sample((inside.value + outside.value) / 2, inside.state)
            if np.isnan(middle.margin):
                outside = middle
            else:
                found.append(inside := middle)
        return found

    def _samples(self, values: Array) -> Iterator[Sample]:
        yield (before := self._sample(values[0], None))
        for value in values[1:]:
            after = self._sample(value, before.state)
            if np.isnan(after.margin) and not np.isnan(before.margin):
                yield from self._towards_the_end(before, after)
            elif np.isnan(before.margin) and not np.isnan(after.margin):
                yield from reversed(self._towards_the_end(after, before))
            yield (before := after)

    def crossings(self, values: Array) -> Iterator[float]:
        signed = (x for x in self._samples(values) if x.margin != 0)
        for low, high in itertools.pairwise(signed):
            if low.margin * high.margin < 0:
                self.last = low.state
                with suppress(ValueError):
                    root = scipy.optimize.brentq(
                        self.margin, low.value, high.value, xtol=1e-14, rtol=1e-12
                    )
                    if self.is_of_its_kind(root):
                        yield float(root)


@lru_cache(maxsize=256)
def _threshold(kind: str, key: CacheKey) -> float:
    scan, sizes = Scan(key, kind), np.geomspace(SMALLEST, LARGEST, STEPS)
    is_signed = not scan.parameter.is_nonnegative
    rows = (sizes, np.append(SMALLEST, -sizes)) if is_signed else (sizes,)
    if (root := next((x for row in rows for x in scan.crossings(row)), None)) is None:
        lowest = -LARGEST if is_signed else SMALLEST
        raise ValueError(
            f"at these values a search from {lowest:g} to {LARGEST:g} found no {NAMES[kind]} in "
            f"{scan.parameter}"
            + (", among the states that are stable to uniform changes" if kind == "turing" else "")
        )
    return root


@evaluates(Threshold, in_floats="a threshold without a formula")
def threshold(part: Compile, node: Expr, values: Values) -> Array:
    return at_each_point(partial(_threshold, node.measure), part, node, values)
