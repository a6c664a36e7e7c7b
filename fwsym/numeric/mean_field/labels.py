"""The adjoint zero mode of a neutral label in a wave, and the noise that is projected on it."""

from dataclasses import replace
from functools import cached_property, lru_cache

import numpy as np
import scipy
from sympy import Expr

from ...derivations.core import nodes
from ...derivations.mean_field.surfing import UNEVEN_NOISE
from ...support.inputs import Array
from ..values import CacheKey, Compile, Values, evaluates, tabulated
from .comoving import Comoving, Mesh
from .lattice_front import FULLY_PUSHED, PULLED, LatticeFront, equation_of, front_of

STRAYED = 1e-4  # the share of the ancestors that may lie in the far half of the wake
TRUSTED = 0.8  # of the mesh ahead, whose end absorbs
NO_ANCESTOR = "the labelled population does not advance, so its front has no ancestor of its own"


def _tip_rules(front: LatticeFront) -> ValueError:
    kind, law = "pulled", "1/ln³N"
    if front.kind != PULLED:
        kind, law = "semi-pushed", f"N^(−{front.steepness - 1:.3g})"
    return ValueError(
        f"the front is {kind}, so its last individuals outweigh its bulk, and the mean field has "
        f"no such number. It loses diversity at a rate that falls as {law}, which is quoted "
        "from Birzu, Hallatschek and Korolev, and has no known prefactor; see "
        "'diversity_loss_scaling', or simulate it"
    )


class LabelMode:
    """From the expression that `Labels.packed` makes. Counts are over N, and w is times N."""

    def __init__(self, key: CacheKey) -> None:
        packed, pairs, is_mirrored = key.arguments[0]
        own = replace(key, arguments=(packed,))
        equation = equation_of(own).mirrored() if is_mirrored else equation_of(own)
        self.front = front = LatticeFront.of(equation) if is_mirrored else front_of(own)
        if front.direction < 0:
            raise ValueError(NO_ANCESTOR)
        if front.kind == PULLED:
            raise _tip_rules(front)
        if not isinstance(wave := front.wave, Comoving):
            raise ValueError(
                "the front is pinned, or too narrow or unsteady to have a smooth profile, which "
                "its adjoint mode needs; simulate it"
            )
        # The solver has summed the labels, and may count in other units.
        self._basis = equation.basis.T @ front.equation.basis
        whole = replace(equation, ahead=self._basis @ front.equation.ahead)
        self._wave, self._mesh = wave, Mesh(whole, wave.points)
        self._first, self._second = np.array(pairs, int).T
        self._even = self._basis @ wave.profile
        self._counts = self._even[self._first] + self._even[self._second]

    @cached_property
    def _mode(self) -> Array:
        """Over the stages and the points."""
        wave, size = self._wave, len(self._wave.points)
        rows, others = (
            np.ravel(size * x[:, None] + np.arange(size)) for x in (self._first, self._second)
        )
        adjoint = self._mesh.jacobian(self._even, True).tocsr()[rows]
        in_tip = self._basis[self._first][:, list(wave.scales.tip_species)].any(axis=1)
        scales = replace(wave.scales, tip_species=tuple(np.flatnonzero(in_tip)))
        labelled = replace(wave, profile=self._counts, scales=scales)
        with np.errstate(all="ignore"):
            mode = labelled.adjoint_mode(adjoint[:, rows] - adjoint[:, others], self._counts)
        ancestors = np.abs(mode * self._counts).sum(axis=0) * np.gradient(wave.points)
        if (
            not ancestors[wave.points < wave.points[0] / 2].sum() < STRAYED
            or ancestors.sum() > 1.01
        ):
            raise ValueError(NO_ANCESTOR)
        return mode

    @cached_property
    def _half_height(self) -> float:
        points, held = self._wave.points, self._counts.sum(axis=0)
        last = np.flatnonzero(held >= held.max() / 2)[-1]
        near = np.linspace(points[last + 1], points[last], 50)
        return float(np.interp(held.max() / 2, self._mesh.at(near) @ held, near))

    def surfing(self, ahead: Array) -> Array:
        places = self._half_height + ahead
        if self._wave.scales.tip and places.max() > TRUSTED * self._wave.points[-1]:
            raise ValueError(f"x = {ahead.max():g} lies too far ahead of the front for this theory")
        return np.asarray(np.maximum(self._mesh.at(places, True) @ self._mode.T, 0))

    def largest_surfing(self, ahead: Array) -> Array:
        return np.asarray(self.surfing(ahead).max(axis=1))

    def ancestors(self, ahead: Array) -> Array:
        places = self._half_height + ahead
        mode, counts = (
            self._mesh.at(places, True) @ self._mode.T,
            self._mesh.at(places) @ self._counts.T,
        )
        return np.asarray(np.maximum(mode * counts, 0).sum(axis=1))

    def _noise(self, frequency: float) -> Array:
        """What each point adds to the variance of the first label's frequency f, over f(1 − f)."""
        profile, weights = self._even.copy(), np.zeros(self._even.shape)
        shares = (self._first, frequency, 1 - frequency), (self._second, 1 - frequency, -frequency)
        for label, share, weight in shares:
            profile[label], weights[label] = share * self._counts, weight * self._mode
        with np.errstate(all="ignore"):
            return self._mesh.noise(profile, weights) / (frequency * (1 - frequency))

    def loss(self) -> Array:
        if self.front.kind != FULLY_PUSHED:
            raise _tip_rules(self.front)
        even, uneven = self._noise(0.5), self._noise(0.2)
        if (np.abs(even - uneven) * (even * uneven > 0)).max() > 1e-4 * even.max():
            raise ValueError(UNEVEN_NOISE)
        return np.array([scipy.integrate.simpson(even, x=self._wave.points)])


mode_of = lru_cache(maxsize=32)(LabelMode)


@evaluates(nodes.OfLabels, in_floats="the adjoint mode of a wave, which has about 4 digits,")
def of_labels(part: Compile, node: Expr, values: Values) -> Array:
    def rows(key: CacheKey, *asked: Array) -> Array:
        return np.asarray(getattr(mode_of(key), node.measure)(*asked))

    is_number = not isinstance(node, nodes.Surfing) or len(node.args[0][1]) == 1
    return tabulated(rows, part, node, values, is_number)
