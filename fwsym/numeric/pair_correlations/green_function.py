"""The Green's function of a walk on the line, in the plane and in a box.

On the line the residues are all, and in the plane Gauss panels integrate over what they leave. In a
box it is a finite sum over modes, which one Fourier transform takes.

With τ = tan(k/2), the denominator Ω + Λ(k) times a power of 1 + τ² is a polynomial. No coefficient
of it cancels as Ω and the wave numbers go to 0, and its roots above the real axis are the modes
that decay along i.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy
from numpy.polynomial import legendre, polynomial

from ...support.inputs import Array
from ..values import blocks
from .modes import polynomial_roots

SMALL_ROOT = 0.25
LEAST_LOGARITHM = -700.0
SMOOTH, NEGLIGIBLE, FLOOR = 3e-7, 1e-15, 1e-18
FADED = -45.0  # the exponent below which a mode no longer reaches a site
VANISHING = 1e-36  # a frequency that stands for 0, over the fastest step's rate
DEEPEST = 250  # in panels, each a quarter of the one before
MOST_HALVINGS = 60
AT_ONCE, MOST_PANELS = 2048, 400_000
MOST_SITES = 1 << 22
FEW_SITES = 12
MEAN = 2  # marks a potential that is averaged over the box


@dataclass(frozen=True)
class Walks:
    """They share the `offsets` (di, dj) of their steps, for one of the two directions."""

    offsets: Array
    rates: Array  # over walks and steps
    frequencies: Array

    def __getitem__(self, chosen: Array | slice) -> "Walks":
        return Walks(self.offsets, self.rates[chosen], self.frequencies[chosen])

    @property
    def transposed(self) -> "Walks":
        return replace(self, offsets=self.offsets[:, ::-1])

    @property
    def is_mirrored(self) -> bool:
        """Whether a step and its image in an axis have the same rate."""
        rates = dict(zip(map(tuple, self.offsets), self.rates.T, strict=True))
        images = (
            (x, rates.get((di, -dj), rates.get((-di, dj), 0))) for (di, dj), x in rates.items()
        )
        return all(np.all(own == image) for own, image in images)

    def bends(self, k: Array, across: Array) -> Array:
        """What a step at the rate 1 damps these modes by, over steps and then modes."""
        angles = np.multiply.outer(self.offsets[:, 0], k) + np.multiply.outer(
            self.offsets[:, 1], across
        )
        return np.asarray(4 * np.sin(angles / 2) ** 2)

    def denominators(self, bends: Array) -> Array:
        """Ω plus the damping, over walks and then modes."""
        frequencies = self.frequencies.reshape(-1, *[1] * (bends.ndim - 1))
        return np.asarray(np.tensordot(self.rates, bends, 1) + frequencies)


class Sites(NamedTuple):
    """For each value: the number of its walk, its site, and whether it is a potential."""

    walk: Array
    p: Array
    q: Array
    is_potential: Array

    def taken(self, chosen: Array | slice) -> "Sites":
        return Sites(*(x[chosen] for x in self))


@lru_cache(maxsize=256)
def _shapes(along: int, reach: int) -> Array:
    """The factors of sin², sin cos and cos² of k′dj/2 in 4 sin²((k di + k′dj)/2)·(1 + τ²)^reach."""
    half = polynomial.polypow([1, 1j if along >= 0 else -1j], abs(along))
    rest = polynomial.polypow([1, 0, 1], reach - abs(along))
    pairs = (half.real, half.real), (half.real, 2 * half.imag), (half.imag, half.imag)
    return np.array([4 * np.convolve(np.convolve(*pair), rest) for pair in pairs])


def _coefficients(walks: Walks, across: Array) -> Array:
    """Over walks and powers of τ, from the lowest."""
    reach = max(np.abs(walks.offsets[:, 0]).max(), 1)
    total = np.outer(walks.frequencies, _shapes(0, reach)[0] / 4).astype(complex)
    for (along, sideways), rates in zip(walks.offsets, walks.rates.T, strict=True):
        sine, cosine = np.sin(sideways * across / 2), np.cos(sideways * across / 2)
        weights = np.stack([sine * sine, sine * cosine, cosine * cosine], -1)
        total += (rates[:, None] * weights) @ _shapes(along, reach)
    return total


def _roots_and_residues(coefficients: Array) -> tuple[Array, Array]:
    if coefficients.shape[1] == 3:
        constant, linear, square = coefficients.T
        radical = np.sqrt(4 * constant * square - linear**2)
        radical *= np.where((radical / square).real < 0, -1, 1)
        return ((1j * radical - linear) / (2 * square))[:, None], (2 / radical)[:, None]
    # The roots that crowd at ±i are best left as they are.
    roots = polynomial_roots(list(coefficients.T[::-1]), 3, lambda x: np.abs(x) < SMALL_ROOT).T
    roots = np.take_along_axis(roots, np.argsort(-roots.imag), 1)
    reach = roots.shape[1] // 2
    upper = roots[:, :reach]
    gaps = upper[:, :, None] - roots[:, None, :] + np.eye(reach, 2 * reach)
    slopes = coefficients[:, -1:] * gaps.prod(axis=-1)
    return upper, 2j * ((upper - 1j) * (upper + 1j)) ** (reach - 1) / slopes


def decaying_modes(walks: Walks, across: Array) -> tuple[Array, Array]:
    """The exponents x and weights w, over walks and modes, of G_p = Σ w exp(xp) at p ≥ 0."""
    coefficients = _coefficients(walks, across)
    size = np.abs(coefficients[:, -1:])
    roots, residues = _roots_and_residues(coefficients / size)
    half = np.arctan(roots)
    return np.maximum(-2 * half.imag, LEAST_LOGARITHM) + 2j * half.real, residues / size


NODES, WEIGHTS = legendre.leggauss(20)
# These give a panel's last two Legendre coefficients. Gauss's error is about their square.
LAST_TERMS = legendre.legvander(NODES, 19)[:, -2:] * WEIGHTS[:, None] * [18.5, 19.5]


def on_the_line(walks: Walks, sites: Sites) -> Array:
    exponents, weights = decaying_modes(walks, np.zeros(len(walks.frequencies)))
    reached = exponents[sites.walk] * np.abs(sites.p)[:, None]
    shapes = np.where(sites.is_potential[:, None], -scipy.special.expm1(reached), np.exp(reached))
    return np.asarray((weights[sites.walk] * shapes).sum(axis=1))


def _depth(walks: Walks, end: float) -> Array:
    """How many panels crowd towards an end of the wave numbers across, to resolve a peak there."""
    least = np.abs(walks.denominators(walks.bends(np.array([0, np.pi]), np.full(2, end)))).min(
        axis=1
    )
    spread = np.abs(walks.rates) @ walks.offsets[:, 1] ** 2
    depth = np.ceil(np.log2(np.pi**2 * spread / (4 * least)) / 4)
    return np.asarray(np.clip(np.nan_to_num(depth), 0, DEEPEST), int)


def _first_panels(walks: Walks, sites: Sites) -> tuple[Array, Array, Array]:
    """The value that each belongs to, and its two ends."""
    found = []
    for end, sign in ((0.0, 1), (np.pi, -1)):
        counts = (_depth(walks, end) + 1)[sites.walk]
        owner = np.repeat(np.arange(len(counts)), counts)
        level = np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]
        outer = np.pi / 2 * 0.25**level
        inner = np.where(level == counts[owner] - 1, 0, outer / 4)
        found.append((owner, end + sign * inner, end + sign * outer))
    owner, first, second = map(np.concatenate, zip(*found, strict=True))
    return owner, (first + second) / 2, np.abs(second - first) / 2


def _integrand(walks: Walks, sites: Sites, middle: Array, half: Array) -> Array:
    """Over panels and their nodes. Sites that share a walk and a panel share its roots."""
    _, first, kind = np.unique(sites.walk + 1j * middle, return_index=True, return_inverse=True)
    across = middle[first, None] + half[first, None] * NODES
    each = walks[np.repeat(sites.walk[first], len(NODES))]
    distance, sideways = np.abs(sites.p), np.where(sites.p < 0, -sites.q, sites.q)
    found = np.zeros((len(kind), len(NODES)), complex)
    for sign in (1,) if walks.is_mirrored else (1, -1):
        modes = decaying_modes(each, sign * across.ravel())
        exponents, weights = (x.reshape(*across.shape, -1) for x in modes)
        reached = np.flatnonzero(exponents.real.max(axis=(1, 2))[kind] * distance > FADED)
        own = kind[reached]
        values = (weights[own] * np.exp(exponents[own] * distance[reached, None, None])).sum(axis=2)
        angle = sign * sideways[reached, None] * across[own]
        found[reached] += values * (np.cos(angle) if walks.is_mirrored else np.exp(1j * angle) / 2)
    return found


def _integrated(walks: Walks, sites: Sites) -> Array:
    """A panel is halved until it is smooth, or adds nothing."""
    owner, middle, half = _first_panels(walks, sites)
    scales = 1 / (np.abs(walks.frequencies) + np.abs(walks.rates).sum(axis=1))[sites.walk]
    total, sizes = np.zeros(len(sites.p), complex), None
    for _ in range(MOST_HALVINGS):
        values = np.concatenate(
            [
                _integrand(walks, sites.taken(owner[x]), middle[x], half[x])
                for x in blocks(len(owner), AT_ONCE)
            ]
        )
        heights, tails = np.abs(values) @ WEIGHTS, np.abs(values @ LAST_TERMS).sum(axis=1)
        sizes = np.bincount(owner, heights * half) if sizes is None else sizes
        is_rough = (tails > SMOOTH * heights) & (
            tails * half > NEGLIGIBLE * sizes[owner] + FLOOR * scales[owner]
        )
        np.add.at(total, owner[~is_rough], (values @ WEIGHTS * half)[~is_rough] / np.pi)
        owner, middle, half = owner[is_rough], middle[is_rough], half[is_rough] / 2
        if not 0 < len(owner) <= MOST_PANELS:
            break
        middle = np.append(middle - half, middle + half)
        owner, half = np.tile(owner, 2), np.tile(half, 2)
    total[owner] = np.nan
    return total


def _green(walks: Walks, sites: Sites) -> Array:
    """The residues take the direction in which the site is farther, so that little oscillates."""
    along, across = (np.abs(walks.rates) @ walks.offsets**2)[sites.walk].T
    is_turned = sites.q**2 * along > sites.p**2 * across
    turned = sites._replace(p=sites.q, q=sites.p)
    found = np.empty(len(sites.p), complex)
    for own, where, chosen in ((walks, sites, ~is_turned), (walks.transposed, turned, is_turned)):
        indices = np.flatnonzero(chosen)
        indices = indices[np.argsort(sites.walk[indices], kind="stable")]
        for block in blocks(len(indices), 4 * AT_ONCE):
            found[indices[block]] = _integrated(own, where.taken(indices[block]))
    return found


def in_the_plane(walks: Walks, sites: Sites) -> Array:
    """G grows only as a logarithm at small Ω, so a potential can be a plain difference."""
    least = VANISHING * np.abs(walks.rates).max(axis=1)
    walks = replace(walks, frequencies=np.where(walks.frequencies == 0, least, walks.frequencies))
    count = len(walks.frequencies)
    origins = Sites(np.arange(count), *np.zeros((3, count)))
    at_origin = _green(walks, origins)[sites.walk]
    there, apart = at_origin.copy(), np.flatnonzero((sites.p != 0) | (sites.q != 0))
    there[apart] = _green(walks, sites.taken(apart))
    return np.where(sites.is_potential, at_origin - there, there)


def modes_of(sides: tuple[int, ...]) -> list[Array]:
    """The wave numbers between −π and π, as a grid for each direction."""
    if math.prod(sides) > MOST_SITES:
        raise ValueError(
            f"the theory takes a box of at most {MOST_SITES:,} sites; leave the habitat out for "
            "the unbounded one"
        )
    return list(np.meshgrid(*(2 * np.pi * np.fft.fftfreq(x) for x in sides), indexing="ij"))


def _transform(places: Array, sides: tuple[int, int]) -> Callable[[Array], Array]:
    """Back to these sites. For a few of them, a direct sum is quicker than all by FFT."""
    if len(places) > FEW_SITES:
        return lambda x: scipy.fft.ifft2(x, overwrite_x=True).reshape(len(x), -1)[:, places]
    angles = zip(np.unravel_index(places, sides), sides, strict=True)
    along, across = (
        np.exp(2j * np.pi * (np.outer(np.arange(n), x) % n) / n) / n for x, n in angles
    )
    return lambda x: (x @ across * along).sum(axis=1)


def in_a_box(
    denominators: Callable[[slice], Array], frequencies: Array, sides: tuple[int, int], sites: Sites
) -> Array:
    """The uniform mode is kept apart, since it alone diverges at Ω = 0."""
    found, count = np.empty(len(sites.p), complex), math.prod(sides)
    p, q = (np.mod(x, side).astype(int) for x, side in zip((sites.p, sites.q), sides, strict=True))
    places, place = np.unique(np.append(0, p * sides[1] + q), return_inverse=True)
    at_places = _transform(places, sides)
    for block in blocks(len(frequencies), MOST_SITES // (4 * count)):
        inverse = np.reciprocal(denominators(block))
        inverse[:, 0, 0] = 0
        chosen = np.flatnonzero((sites.walk >= block.start) & (sites.walk < block.stop))
        walk, is_potential, rest = (
            sites.walk[chosen],
            sites.is_potential[chosen],
            at_places(inverse),
        )
        there = rest[walk - block.start, place[1:][chosen]]
        potential = rest[walk - block.start, 0] - np.where(is_potential == MEAN, 0, there)
        found[chosen] = np.where(is_potential, potential, there + 1 / (count * frequencies[walk]))
    return found
