"""Uniform states of the mean field and their stability, plainly from the simulator's rules.

A state is each species' density: its count over the size of a site.
"""

import warnings
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from ..arrays import Floats
from ..spec.rules import Rules
from .generator import drift

NUDGE = 1e-20
STEADY, GONE = 1e-11, 1e-12  # relative to a species' gains and losses, and to its largest density
MOST_EVALUATIONS = 6000


def stoichiometry(rules: Rules) -> Floats:
    """What each event adds to the total of each species."""
    found = np.zeros((len(rules.rates), len(rules.species)))
    for event, changes in enumerate(rules.changes):
        for species, _, _, change in changes:
            found[event, species] += change
    return found


def rates_in(rules: Rules, state: Floats) -> Floats:
    """Of the events, over the size of a site."""
    return np.asarray(np.divide(rules.uniform_rates((rules.size * state).tolist()), rules.size))


def arising(rules: Rules, state: Floats) -> Any:
    """Whether each species is in a state, or can come of those that are."""
    is_present, changes = state > 0, stoichiometry(rules)
    trial = np.where(is_present, state, state.max() or 1) / (np.pi * len(state))
    for _ in state:
        is_present = is_present | (changes[rates_in(rules, trial * is_present) > 0] > 0).any(axis=0)
    return is_present


def relaxed(rules: Rules, state: Floats) -> Floats | None:
    """The steady state that a uniform one tends to. None if that is not clear in good time."""
    changes, is_present = stoichiometry(rules), arising(rules, state)

    def slope(time: float, densities: Floats) -> Floats:
        return np.asarray(rates_in(rules, np.maximum(densities, 0) * is_present) @ changes)

    def settled(densities: Floats) -> bool:
        flows = np.abs(rates_in(rules, densities)) @ np.abs(changes)
        return bool(np.all(np.abs(slope(0, densities)) <= STEADY * flows))

    if settled(state):
        return state
    least = GONE * state[state > 0].min(initial=1) / 100
    solver, peaks = scipy.integrate.LSODA(slope, 0, state, 1e30, rtol=1e-10, atol=least), state
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.filterwarnings("ignore", "lsoda")
        while solver.status == "running" and solver.nfev < MOST_EVALUATIONS and peaks.max() < 1e30:
            solver.step()
            peaks = np.maximum(peaks, solver.y)
            if settled(found := np.where(solver.y < GONE * peaks, 0, solver.y)):
                return found
    return None


@dataclass(frozen=True, eq=False)
class Linearisation:
    """The response of every count to one at the origin, around a uniform state."""

    rules: Rules
    state: Floats

    @cached_property
    def offsets(self) -> Floats:
        """Over the two axes, and then the sites."""
        side = 4 * self.rules.reach + 1
        axes = (np.fft.fftfreq(x, 1 / x) for x in (side, side ** (self.rules.dimensions - 1)))
        return np.array(np.meshgrid(*axes, indexing="ij"))

    @cached_property
    def table(self) -> Floats:
        """Over the sites, the species that responds, and the one that is nudged."""
        size, species = self.rules.size, len(self.state)
        counts: Any = (
            np.zeros((species, *self.offsets.shape[1:], species), complex) + size * self.state
        )
        counts[:, 0, 0] += 1j * NUDGE * size * np.eye(species)
        with np.errstate(all="ignore"):
            slopes = drift(self.rules, counts).imag / (NUDGE * size)
        return np.asarray(np.moveaxis(slopes, 0, -1))

    @cached_property
    def rate(self) -> float:
        """Of the fastest term by which a species acts on itself."""
        return float(np.abs(np.einsum("ijaa->ija", self.table)).max())

    def matrices(self, along: Any, across: Any = 0) -> Any:
        """For a deviation exp(along·i + across·j), over the shape of those."""
        exponents = sum(
            np.multiply.outer(x, y)
            for x, y in zip(np.broadcast_arrays(along, across), self.offsets, strict=True)
        )
        is_used = self.table.any(axis=(-2, -1))
        return np.tensordot(np.exp(-np.asarray(exponents)[..., is_used]), self.table[is_used], 1)

    def eigenvalue(self, species: Any, along: Any, across: Any = 0) -> Any:
        """The one with the largest real part, among some species."""
        found = np.linalg.eigvals(self.matrices(along, across)[..., species, :][..., species])
        return np.take_along_axis(found, found.real.argmax(axis=-1)[..., None], -1)[..., 0]
