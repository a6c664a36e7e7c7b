"""The value of a parameter at which a steady state loses its stability, by a scan and a root."""

import itertools
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np
import scipy
from sympy import Expr, Symbol

from ...derivations.core.nodes import Threshold
from ...support.inputs import Array
from ..values import CacheKey, Compile, Values, at_each_point, evaluates
from .fluctuations import fastest, growth
from .states import JACOBIAN, RATES, Field, polished, reached_state

SMALLEST, LARGEST, STEPS = 1e-4, 1e4, 129
RARE = 1e-6
NAMES = {
    "invasion": "threshold of invasion",
    "turing": "Turing threshold",
    "hopf": "Hopf threshold",
}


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
        """Every species that can arise is in it. A `ValueError` says that there is none."""
        point = self.key.point | {(self.parameter, value)}
        field = Field(CacheKey((self.key.arguments[0].expr,), point, self.key.part))
        near = np.where(field.start == 0, RARE, field.start * (1 - RARE * field.species))
        if not field.holds(field.start) or not np.all(field.part(RATES, near) >= 0):
            raise ValueError("the start or the rates are not valid here")
        state = None
        if self.last is not None and not field.is_steady(field.start):
            free = field.free_in_total
            state = polished(field, field.start + free @ (free.T @ (self.last - field.start)))
        if state is None or np.any(state[field.present] == 0):
            state = reached_state(field)
        if np.any(state[field.present] == 0):
            raise ValueError("a species dies out")
        self.last = state
        return field, state

    def _uniform(self, field: Field, state: Array) -> complex:
        """The leading eigenvalue of the invaders, or else of what is not conserved."""
        is_invasion = self.kind == "invasion"
        basis = np.eye(field.species)[:, state == 0] if is_invasion else field.free_in_total
        values = np.linalg.eigvals(basis.T @ field.jacobian(state) @ basis)
        return complex(max(values, key=np.real, default=-np.inf))

    def margin(self, value: float) -> float:
        """The growth rate that changes its sign at the threshold."""
        with suppress(ValueError, np.linalg.LinAlgError), np.errstate(all="ignore"):
            field, state = self._state(value)
            return (
                fastest(field, state)[0]
                if self.kind == "turing"
                else self._uniform(field, state).real
            )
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

    def crossings(self, values: Array) -> Iterator[float]:
        self.last = None
        sampled = ((x, self.margin(x), self.last) for x in values)
        for (low, before, state), (high, after, following) in itertools.pairwise(sampled):
            if before * after <= 0 and before != after:
                self.last = state
                with suppress(ValueError):
                    root = scipy.optimize.brentq(self.margin, low, high, xtol=1e-14, rtol=1e-12)
                    if self.is_of_its_kind(root):
                        yield float(root)
                self.last = following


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
