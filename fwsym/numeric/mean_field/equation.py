"""A lattice's mean field at its values, with its uniform states and its linearisation."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy

from ...support.inputs import Array
from ..values import advance

NUDGE = 1e-30  # of a complex step
ROUNDING = 1e-13
SMALL_DEVIATION = 1e-6
MOST_RELAXATION_STEPS = 10_000


@dataclass(frozen=True, eq=False)
class Equation:
    """`formulas` give each species' du/dt and then each event's rate over N, from what is read.

    A read is a species and an offset, and a change is those and an amount. The densities of the
    model's own species are `basis` times those of this equation.
    """

    formulas: Callable[[Array], Array]
    reads: Array
    changes: Sequence[Sequence[tuple[int, int, float]]]
    behind: Array
    ahead: Array
    basis: Array

    @property
    def species(self) -> int:
        return len(self.ahead)

    @cached_property
    def reach(self) -> int:
        return max(int(np.abs(self.reads[:, 1]).max()), 1)

    def mirrored(self) -> "Equation":
        changes = [[(x, -offset, k) for x, offset, k in row] for row in self.changes]
        return replace(
            self, reads=self.reads * (1, -1), changes=changes, behind=self.ahead, ahead=self.behind
        )

    def in_terms_of(self, basis: Array) -> "Equation":
        """For new species, whose densities times `basis` are the old. A row has at most one entry.

        So old species may be left out, summed into one, and counted in other units.
        """
        if np.array_equal(basis, np.eye(self.species)):
            return self
        kept, owner = np.flatnonzero(basis.any(axis=1)), basis.argmax(axis=1)
        summing = (basis[kept] > 0).T / basis.sum(axis=0)[:, None]
        renamed = np.column_stack([owner[self.reads[:, 0]], self.reads[:, 1]])
        weights = basis.max(axis=1)[self.reads[:, 0]]
        renamed[weights == 0] = 0
        reads, sources = np.unique(renamed, axis=0, return_inverse=True)

        def formulas(read: Array) -> Array:
            found = self.formulas((read[sources.ravel()].T * weights).T)
            return np.concatenate([np.tensordot(summing, found[kept], 1), found[self.species :]])

        units = basis.sum(axis=0)
        changes = [
            [(int(owner[x]), offset, k / units[owner[x]]) for x, offset, k in row if x in kept]
            for row in self.changes
        ]
        ends = summing @ self.behind[kept], summing @ self.ahead[kept]
        return Equation(formulas, reads, changes, *ends, self.basis @ basis)

    @cached_property
    def units(self) -> Array:
        """The individuals of a site, over N, for which a density of 1 stands."""
        return np.asarray(self.basis.sum(axis=0))

    def of_model(self, species: int, densities: Array) -> Array:
        """Densities of these species as those of all the model's."""
        return np.pad(self.basis @ densities, (0, species - len(self.basis)))

    def from_model(self, densities: Array) -> Array:
        """The reverse, over the last axis."""
        return np.asarray(densities[..., : len(self.basis)] @ (self.basis > 0) / self.units)

    def uniform(self, state: Array) -> Array:
        return self.formulas(state[self.reads[:, 0]])

    def slopes(self, read: Array) -> Array:
        """The derivatives of all formulas, over the reads and then over any axes of `read`."""
        nudges = np.eye(len(read)).reshape(len(read), len(read), *[1] * (read.ndim - 1))
        return np.asarray(self.formulas(read[:, None] + 1j * NUDGE * nudges).imag / NUDGE)

    def beyond_ahead(self, deviations: Array) -> Array:
        """The change of all formulas from the state ahead. A small one keeps its digits."""
        base = self.ahead[self.reads[:, 0], None]
        is_small = np.abs(deviations).max(axis=0) < SMALL_DEVIATION
        found = np.empty((len(self._ahead), deviations.shape[1]))
        found[:, ~is_small] = self.formulas(base + deviations[:, ~is_small]) - self._ahead[:, None]
        midway = base + deviations[:, is_small] * (0.5 + 1j * NUDGE)
        found[:, is_small] = self.formulas(midway).imag / NUDGE
        return found

    @cached_property
    def _ahead(self) -> Array:
        return self.uniform(self.ahead)

    def responses(self, state: Array) -> Array:
        """∂(du/dt)/∂u in a uniform state, over the reads and the two species."""
        slopes = self.slopes(state[self.reads[:, 0]])[: self.species].T
        return np.asarray(
            slopes[:, :, None] * (self.reads[:, :1] == np.arange(self.species))[:, None]
        )

    @cached_property
    def between(self) -> Array:
        """The responses along the line from the state ahead to that behind."""
        densities = np.linspace(0, 1, 17)[:, None]
        found = np.array(
            [self.responses(x) for x in self.ahead + densities * (self.behind - self.ahead)]
        )
        return np.where(np.isfinite(found), found, 0)

    @cached_property
    def turnover(self) -> float:
        """The size of the terms in the responses, by which their rounding is judged."""
        return float(np.abs(self.between).sum(axis=1).max())

    @cached_property
    def rate(self) -> float:
        """Of the fastest growth or decay in a uniform state."""
        return float(np.abs(np.linalg.eigvals(self.between.sum(axis=1))).max())

    @cached_property
    def diffusions(self) -> Array:
        """Of each species that migrates."""
        moments = np.abs(self.between) * self.reads[:, 1, None, None] ** 2 / 2
        found = moments.sum(axis=(1, 3)).max(axis=0)
        return np.asarray(found[found > 0])

    def drift(self, state: Array) -> Array:
        """du/dt in a uniform state."""
        return self.uniform(state)[: self.species]

    def is_at_rest(self, state: Array) -> bool:
        """A rare species that multiplies is not, however small its drift."""
        drift = self.drift(state)
        is_multiplying = (state > 0) & (drift > 1e-9 * self.turnover * state)
        return bool(np.abs(drift).max() <= ROUNDING * self.turnover and not is_multiplying.any())

    def relaxed(self, state: Array) -> Array | None:
        """The steady state that a uniform one tends to, if any."""
        if self.is_at_rest(state):
            return state
        solver = scipy.integrate.LSODA(
            lambda _, x: self.drift(x), 0, state, 1e15 / self.turnover, rtol=1e-10, atol=1e-15
        )
        for _ in range(MOST_RELAXATION_STEPS):
            if solver.status != "running" or not np.abs(solver.y).max() < 1e12:
                break
            advance(solver)
            if self.is_at_rest(solver.y):
                return np.where(np.abs(solver.y) < 1e-9, 0, solver.y)
        return None
