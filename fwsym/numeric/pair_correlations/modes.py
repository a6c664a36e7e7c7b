"""Integrals over the modes of the line, (1/π) ∫₀^π f(2 cos q − 2) cos(pq) dq.

The function f is rational, or holds a numeric kernel with a reach of up to a million sites.

A kernel's integrands are functions of y = 2 cos q − 2 and A = 2(ŵ − 1)/y. On an even grid
both A and the integrals are cosine transforms. At long times the integrands also have a narrow
peak at q = 0, which a smooth window hands to Gauss points that crowd towards it.
"""

import math
from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import scipy
from numpy.polynomial import chebyshev, legendre

from ...support.inputs import Array
from ..values import mp

FINEST_GRID = 1 << 22
WORST_CANCELLATION = 1e5  # in a denominator; beyond it the caller turns to mpmath
FINEST_KERNEL_GRID = 1 << 23
FARTHEST_SITE = FINEST_KERNEL_GRID // 8
ACCURACY = 1e-10
POINTS = 12  # of each Gauss panel, and of each panel in ln Ω
Integrand = Callable[[Array, Array], Array]


def _shifts(top: Sequence[Any]) -> dict[int, Any]:
    """A polynomial in y, lowest power first, as weights on neighbouring sites."""
    weights: dict[int, Any] = {}
    for power, factor in enumerate(top):
        for shift in range(-power, power + 1):
            share = (-1) ** (power + shift) * math.comb(2 * power, power + shift)
            weights[shift] = weights.get(shift, 0) + factor * share
    return weights


def _horner(highest_first: Sequence[Any], x: Any) -> tuple[Any, Any]:
    value = slope = 0 * x
    for factor in highest_first:
        value, slope = value * x + factor, slope * x + value
    return value, slope


def _residue(top: Sequence[Any], bottom: Sequence[Any], w: Any, site: Any) -> Any:
    """What the root y = 1/w of the denominator adds to the integral."""
    radical = (1 + 4 * w) ** 0.5
    decay = 4 * w / (radical + 1) ** 2
    waves = sum(weight * decay ** abs(site - shift) for shift, weight in _shifts(top).items())
    return waves * w ** (len(bottom) - 2) / (_horner(bottom, w)[1] * radical)


def polynomial_roots(
    highest_first: Sequence[Array], polishings: int, needs_polishing: Callable[[Array], Array]
) -> Array:
    """Of many polynomials at once, along a new first axis.

    The roots differ hugely in size at small ω, so Newton's method mends the small ones.
    """
    degree = len(highest_first) - 1
    companion = np.zeros((*highest_first[0].shape, degree, degree), complex)
    companion[..., 0, :] = -np.stack(highest_first[1:], axis=-1) / highest_first[0][..., None]
    companion[..., range(1, degree), range(degree - 1)] = 1
    roots = np.moveaxis(np.linalg.eigvals(np.nan_to_num(companion)), -1, 0)
    for _ in range(polishings):
        value, slope = _horner(highest_first, roots)
        roots = np.where(needs_polishing(roots), roots - value / slope, roots)
    return roots


def by_residues(top: Sequence[Array], bottom: Sequence[Array], site: Array) -> Array:
    """For simple poles off the circle. Working with w = 1/y survives a vanishing top power."""
    bottom = np.broadcast_arrays(*(np.asarray(factor, complex) for factor in bottom))
    roots = polynomial_roots(bottom, 2, lambda w: w != 0)
    return np.asarray(sum(np.where(w == 0, 0, _residue(top, bottom, w, site)) for w in roots))


def by_residues_precisely(top: Sequence[Any], bottom: Sequence[Any], site: Any) -> Any:
    while bottom[-1] == 0 and len(bottom) > 2:
        bottom = bottom[:-1]
    roots = mp.polyroots(bottom, maxsteps=400, extraprec=4 * mp.prec)
    return sum(_residue(top, bottom, mp.mpc(w), site) for w in roots)


def by_quadrature(top: Sequence[Any], bottom: Sequence[Any], site: int) -> float:
    """For poles of any order. The trapezoidal rule converges geometrically on a circle."""
    points = 64
    while points <= FINEST_GRID:
        y = -4 * np.sin(np.pi * np.arange(points) / points) ** 2
        below = _horner(bottom[::-1], y)[0]
        values = _horner(top[::-1], y)[0] / below
        cancellation = np.max(_horner([abs(x) for x in bottom[::-1]], -y)[0] / np.abs(below))
        if cancellation > WORST_CANCELLATION:
            break
        waves = np.fft.rfft(values).real / points
        if np.abs(waves[points // 4 :]).max() <= 1e-15 * cancellation * np.abs(values).max():
            return float(waves[site]) if site < len(waves) else 0.0
        points *= 2
    return math.nan


class Spectrum:
    """`weights` are m(1), m(2), …. Without an `accuracy`, the grid is the coarsest that fits."""

    def __init__(self, weights: Array, accuracy: float | None = ACCURACY) -> None:
        self._weights, self._found = weights, dict[Any, Any]()
        self._size = 1 << max(8, (4 * len(weights)).bit_length())
        self.error = np.nan  # of the mean of 1/A, relative, where the grid stopped growing
        self._grid = lru_cache(maxsize=2)(self._even_grid)
        coarse = self._probe() if accuracy else np.nan
        while accuracy and self._size < FINEST_KERNEL_GRID:
            self._size *= 2
            fine = self._probe()
            self.error, coarse = abs(fine / coarse - 1), fine
            if self.error < accuracy:
                break

    def _probe(self) -> float:
        y, A = self._grid(self._size)
        return float(np.mean(1 / (A * (self._tent[0] ** -2 - y))))

    @cached_property
    def _tent(self) -> Array:
        """2 Σ_{k>p} (k − p) m(k), whose cosine transform is A."""
        return np.asarray(2 * np.cumsum(np.cumsum(self._weights[::-1]))[::-1])

    def _even_grid(self, size: int) -> tuple[Array, Array]:
        """y and A at the midpoints, each from the transform that loses fewer digits there."""
        y = -4 * np.sin(np.pi * (np.arange(size) + 0.5) / (2 * size)) ** 2
        direct = 2 * (scipy.fft.dct(np.append(0, self._weights), 3, size) - 1) / y
        return y, np.where(-y * self._tent.sum() < 1, scipy.fft.dct(self._tent, 3, size), direct)

    def _peak_grid(self, size: int) -> tuple[Array, Array, Array, Array]:
        """q, the weight of each point, y and A, for both grids together."""
        if ("grid", size) not in self._found:
            spacing = np.pi / size
            cuts = spacing * np.concatenate([[0], 2.0 ** np.arange(-36, 1), np.arange(2, 49, 2)])
            nodes, shares = legendre.leggauss(POINTS)
            near = (cuts[:-1, None] + np.diff(cuts)[:, None] * (nodes + 1) / 2).ravel()
            q = np.concatenate([near, spacing * (np.arange(size) + 0.5)])
            side = np.repeat([1, -1], [len(near), size])
            measure = np.concatenate(
                [(np.diff(cuts)[:, None] * shares / 2).ravel(), [spacing] * size]
            )
            measure *= scipy.special.erfc(side * (q / spacing - 24) / 4) / (2 * np.pi)
            k = np.flatnonzero(self._weights) + 1
            A = [2 * self._weights[k - 1] @ (np.sin(k * x / 2) / np.sin(x / 2)) ** 2 for x in near]
            y = -4 * np.sin(q / 2) ** 2
            self._found["grid", size] = q, measure, y, np.concatenate([A, self._grid(size)[1]])
        return self._found["grid", size]  # type: ignore[no-any-return]

    def _atoms(self, top: Integrand, site: int) -> tuple[Array, Array]:
        """A few rates Ω and masses, for which Σ mass/(ω + Ω) is the integral at any ω.

        1/(ω + Ω) is smooth in ln Ω, so it is replaced by its Chebyshev interpolant on each octave.
        """
        q, measure, y, A = self._peak_grid(max(self._size, 1 << (4 * site).bit_length()))
        mass, level = measure * top(y, A) * np.cos(site * q), np.log2(-y * A)
        lowest = np.floor(level.min())
        octave = (level - lowest).astype(int)
        x = 2 * (level - lowest - octave) - 1
        moments, before, now = [], x, np.ones_like(x)
        for _ in range(POINTS):
            moments.append(np.bincount(octave, mass * now))
            before, now = now, 2 * x * now - before
        nodes = chebyshev.chebpts1(POINTS)
        masses = np.linalg.solve(chebyshev.chebvander(nodes, POINTS - 1).T, np.array(moments))
        rates = 2.0 ** (lowest + np.arange(masses.shape[1]) + (nodes[:, None] + 1) / 2)
        return rates.ravel(), masses.ravel()

    def on_a_ring(self, length: int) -> Array:
        """A at the ring's modes, from the transform that loses fewer digits at each."""

        def transform(row: Array) -> Array:
            folded = np.bincount(np.arange(len(row)) % length, row, length)
            return np.asarray(2 * scipy.fft.fft(folded).real - row[0])

        y = -4 * np.sin(np.pi * np.arange(length) / length) ** 2
        direct = 2 * (transform(np.append(0, self._weights)) - 1) / np.where(y, y, 1)
        return np.where(-y * self._tent.sum() < 1, transform(self._tent), direct)

    def decay_rate(self, frequency: float) -> float:
        """The γ at which yA, with y = 2 cosh γ − 2, equals a frequency."""
        k = np.flatnonzero(self._weights) + 1
        weights = self._weights[k - 1]

        def excess(logarithm: float) -> float:
            return float(np.log(8 * weights @ np.sinh(k * np.exp(logarithm) / 2) ** 2 / frequency))

        # No distance alone may give more than the whole, and all together give no more than that.
        highest = np.log(np.min(2 * np.arcsinh(np.sqrt(frequency / (8 * weights))) / k))
        return float(
            np.exp(scipy.optimize.brentq(excess, highest - 20, highest + 1e-9, xtol=1e-14))
        )

    def integral(self, key: Any, top: Integrand, site: Array, omega: Array | None) -> Array:
        """The integral of `top`, or of top/(ω − yA), at each site. `key` names the integrand."""
        sites = np.asarray(site).astype(int)
        if omega is None:
            if key not in self._found:
                values = top(*self._grid(self._size))
                self._found[key] = np.append(scipy.fft.dct(values, 2) / (2 * self._size), 0)
            return np.asarray(self._found[key][np.minimum(sites, self._size)])
        if sites.max(initial=0) > FARTHEST_SITE:
            raise ValueError(f"for a numeric kernel p must be at most {FARTHEST_SITE:,}")
        sites, omega = np.broadcast_arrays(sites, omega)
        result = np.empty(omega.size, complex)
        for distinct in np.unique(sites):
            if (key, distinct) not in self._found:
                self._found[key, distinct] = self._atoms(top, int(distinct))
            rates, masses = self._found[key, distinct]
            chosen = np.flatnonzero(sites == distinct)
            for block in np.array_split(chosen, 1 + len(chosen) // 256):
                result[block] = (masses / (omega.flat[block][:, None] + rates)).sum(axis=1)
        return result.reshape(omega.shape)
