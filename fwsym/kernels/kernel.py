"""A symmetric dispersal kernel, from weights or a formula, and the front's parameters it fixes."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import sympy

from ..models.built_in import KernelModel
from ..models.kernel_weights import LONGEST_REACH, REACH, KernelWeights
from ..support.inputs import POSITIVE, RANGES, Array
from ..theory.theory import Theory, derive
from ..theory.validity import beyond_ranges
from ..typeset.text import literal_markdown, markdown_table

LONGEST_POWER_LAW = 1 << 17  # such a tail never becomes negligible, so more would buy little
NEGLIGIBLE = 1e-14
NOTICEABLE = 0.01


@dataclass(frozen=True)
class Sampled:
    """Weights at k = 1, 2, …, with what is known of the tail that was cut off."""

    weights: Array
    notes: tuple[str, ...] = ()
    finite_offset: bool = True


def _share_beyond(
    shape: Callable[[Array], Any], weights: Array, power: int, exponent: float
) -> float:
    """The share of Σ k^power m(k) beyond the `weights`, for a tail that ends as k^−exponent."""
    if exponent <= power + 1:
        return 1.0
    k, tail = np.arange(1.0, len(weights) + 1), np.geomspace(len(weights) + 0.5, 2.0**40, 4000)
    with np.errstate(all="ignore"):
        terms = shape(tail) * tail**power
    beyond = np.trapezoid(terms, tail) + terms[-1] * tail[-1] / (exponent - power - 1)
    return float(beyond / (beyond + weights @ k**power))


def sample(shape: Callable[[Array], Any], reach: int | None) -> Sampled:
    """The weights up to `reach`; without one, until the rest adds nothing to Σ k³ m(k)."""
    with np.errstate(all="ignore"):
        far = np.broadcast_to(shape(np.array([2.0**40, 2.0**41])), 2)
        k = np.arange(1.0, (reach or (LONGEST_POWER_LAW if far[1].real > 0 else LONGEST_REACH)) + 1)
        weights = np.broadcast_to(shape(k), k.shape)
    if np.iscomplexobj(weights):
        raise ValueError("the kernel's weights must be real")
    if reach or not np.all(np.isfinite(weights) & (weights >= 0)) or not weights.any():
        return Sampled(weights.astype(float))
    exponent = np.log2(far[0] / far[1]) if far[1] > 0 else np.inf
    if exponent <= 3 + 1e-9:
        raise ValueError(
            f"the kernel has infinite variance: it falls as k^{-exponent + 0:.3g}, and must fall "
            "faster than k^-3. Such a front does not diffuse; give a finite reach to cut the tail"
        )
    beyond = np.cumsum((weights * k**3)[::-1])[::-1]
    needed = int(np.sum(beyond > NEGLIGIBLE * beyond[0]))
    finite_offset = exponent > 4 + 1e-9
    if needed < len(k) and finite_offset:
        return Sampled(weights[:needed].astype(float))
    lost = [_share_beyond(shape, weights, power, exponent) for power in (2, 3)]
    if lost[0] > 0.05:
        raise ValueError(
            f"much of the kernel's variance lies beyond {len(k):,} sites; give a finite reach"
        )
    cut = f"the kernel is cut at {len(k):,} sites, which leaves out about {lost[0]:.0e} of κ²"
    if finite_offset:
        cut += f" and {lost[1]:.2g} of Σk³m(k), which sets ℓ"
    if lost[int(finite_offset)] > NOTICEABLE:
        remedy = "the results are those of the cut kernel, so choose the cut with reach="
        warnings.warn(f"{cut}; {remedy}", stacklevel=4)
    if finite_offset:
        return Sampled(weights.astype(float), (cut,))
    endless = "its third moment diverges, so ℓ is infinite and the speed's next term does not apply"
    return Sampled(weights.astype(float), (cut, endless), finite_offset=False)


def binned(weights: Array, bins: int) -> tuple[Array, Array]:
    """Bin edges in sites, on a logarithmic scale, and the share of parents in each bin."""
    edges = np.unique(np.geomspace(1, len(weights) + 1, bins + 1).round().astype(int))
    return edges, 2 * np.add.reduceat(weights, edges[:-1] - 1)


def from_expression(expression: Any) -> Callable[[Array], Any]:
    """A SymPy expression in one symbol, as a function of the distance."""

    if not isinstance(expression, sympy.Expr):
        raise ValueError(f"expected a SymPy expression in fwsym.symbols.k, not {expression!r}")
    if len(expression.free_symbols) > 1 or expression.atoms(sympy.core.function.AppliedUndef):
        raise ValueError(f"the kernel {expression} may hold no unknown but the distance")
    distance = sympy.Symbol("k", positive=True)
    plain = expression.xreplace(dict.fromkeys(expression.free_symbols, distance))
    return sympy.lambdify(distance, plain, ["scipy", "numpy"])  # type: ignore[no-any-return]


class Quantity(NamedTuple):
    name: str  # of the attribute of Kernel, and of the key in JSON
    symbol: str
    meaning: str
    lengths: int  # the power of the spacing that gives it physical units
    moment: int | None  # the moment of |k| that it is proportional to, if any
    per_generation: bool = False

    def unit(self, length: str) -> str:
        power = {0: "", 1: length, 2: f"{length}²"}[self.lengths]
        return f"{power}/generation" if self.per_generation else power


QUANTITIES = (
    Quantity("mean_square_distance", r"\kappa^2", "mean square distance", 2, 2),
    Quantity("mean_distance", r"\theta", "mean distance", 1, 1),
    Quantity("offset", r"\ell", "offset", 1, None),
    Quantity("diffusion", "D", "diffusion coefficient", 2, 2, True),
    Quantity("noise_amplitude", "b", "noise amplitude", 1, 0, True),
    Quantity("speed_per_selection", "c/s", "speed per unit of weak selection", 1, 2, True),
    Quantity("deme_size", r"N^\star", "effective deme size", 0, None),
    Quantity("migration", r"m^\star", "effective migration rate", 0, None),
)


def shown(value: float | None, digits: int = 6) -> str:
    return "none" if value is None else f"{value:.{digits}g}"


class Kernel(KernelWeights):
    """A symmetric dispersal kernel m(k): the probability that a parent lived k sites away.

    It gives the parameters of the front that it makes. Lengths are in spacings between
    individuals, and times in generations.

    Parameters
    ----------
    weights : array_like or dict
        The weights at the distances 1, 2, …, or a mapping from distances to weights. They need not
        add up to anything.

    Examples
    --------
    >>> import fwsym
    >>> kernel = fwsym.Kernel([1, 1, 1])
    >>> round(kernel.offset, 6), round(kernel.deme_size, 6)
    (2.454326, 4.657603)
    """

    sampled = Sampled(np.empty(0))

    @classmethod
    def _from_shape(cls, label: str, shape: Callable[[Array], Any], reach: int | None) -> Self:
        sampled = sample(shape, None if reach is None else REACH.whole("reach", reach))
        kernel = cls(sampled.weights)
        kernel.sampled, kernel.label = sampled, f"Kernel.{label}"
        kernel.has_finite_offset = sampled.finite_offset
        return kernel

    @classmethod
    def from_expression(cls, expression: Any, *, reach: int | None = None) -> Self:
        """Make a kernel from a formula.

        Parameters
        ----------
        expression : sympy.Expr
            The weight at the distance k ≥ 1, in one symbol.
        reach : int, optional
            The longest distance. By default the tail is followed until it is negligible.

        Returns
        -------
        Kernel
            The kernel, normalised.

        Examples
        --------
        >>> import fwsym
        >>> from fwsym.symbols import k
        >>> fwsym.Kernel.from_expression(3 - k, reach=2).weights.round(3)
        array([0.333, 0.167])
        """
        shape = from_expression(expression)
        return cls._from_shape(f"from_expression({expression})", shape, reach)

    @classmethod
    def geometric(cls, lam: float) -> Self:
        """Make the kernel whose weights are ``lam**k``. It is simulated with its whole tail.

        Parameters
        ----------
        lam : float
            The ratio of successive weights, which is at least 0 and below 1.

        Returns
        -------
        Kernel
            The kernel, normalised.

        Examples
        --------
        >>> import fwsym
        >>> round(fwsym.Kernel.geometric(0.5).mean_distance, 6)
        2.0
        """
        lam = RANGES["lam"].number("lam", lam)
        kernel = cls._from_shape(f"geometric({lam:g})", lambda k: lam ** (k - 1), None)
        kernel.tail_ratio = lam
        return kernel

    @classmethod
    def uniform(cls, reach: int) -> Self:
        """Make the kernel with the same weight at every distance up to a limit.

        Parameters
        ----------
        reach : int
            The longest distance.

        Returns
        -------
        Kernel
            The kernel, normalised.

        Examples
        --------
        >>> import fwsym
        >>> fwsym.Kernel.uniform(2).weights
        array([0.25, 0.25])
        """
        return cls._from_shape(f"uniform({reach})", np.ones_like, REACH.whole("reach", reach))

    @classmethod
    def gaussian(cls, scale: float, *, reach: int | None = None) -> Self:
        """Make the kernel whose weights are exp(−k²/(2 scale²)).

        Parameters
        ----------
        scale : float
            The standard deviation, before the weight at 0 is removed.
        reach : int, optional
            The longest distance. By default the tail is followed until it is negligible.

        Returns
        -------
        Kernel
            The kernel, normalised.

        Examples
        --------
        >>> import fwsym
        >>> round(fwsym.Kernel.gaussian(10).mean_square_distance)
        104
        """
        scale = POSITIVE.number("scale", scale)
        return cls._from_shape(
            f"gaussian({scale:g})", lambda k: np.exp((1 - k**2) / (2 * scale**2)), reach
        )

    @classmethod
    def lognormal(cls, median: float, sigma: float, *, reach: int | None = None) -> Self:
        """Make the kernel whose weights are exp(−ln²(k/median)/(2 sigma²))/k.

        Parameters
        ----------
        median : float
            The median distance.
        sigma : float
            The standard deviation of the logarithm of the distance.
        reach : int, optional
            The longest distance. By default the tail is followed until it is negligible.

        Returns
        -------
        Kernel
            The kernel, normalised.

        Examples
        --------
        >>> import fwsym
        >>> round(fwsym.Kernel.lognormal(20, 0.5).mean_square_distance)
        659
        """
        median, sigma = POSITIVE.number("median", median), POSITIVE.number("sigma", sigma)
        return cls._from_shape(
            f"lognormal({median:g}, {sigma:g})",
            lambda k: np.exp(-(np.log(k / median) ** 2) / (2 * sigma**2)) / k,
            reach,
        )

    @classmethod
    def two_dt(cls, scale: float, shape: float, *, reach: int | None = None) -> Self:
        """Make the plane's 2Dt kernel, (1 + r²/scale²)^(−shape − 1), as it is seen along a line.

        Parameters
        ----------
        scale : float
            The length beyond which the tail begins.
        shape : float
            The lower it is, the heavier is the tail. Without a `reach` it must be above 1.
        reach : int, optional
            The longest distance. By default the tail is followed until it is negligible.

        Returns
        -------
        Kernel
            The kernel, normalised.

        Examples
        --------
        >>> import fwsym
        >>> len(fwsym.Kernel.two_dt(5, 2, reach=100).weights)
        100
        """
        scale, shape = POSITIVE.number("scale", scale), POSITIVE.number("shape", shape)
        return cls._from_shape(
            f"two_dt({scale:g}, {shape:g})",
            lambda k: (1 + (k / scale) ** 2) ** -(shape + 0.5),
            reach,
        )

    @cached_property
    def _theory(self) -> Theory:
        return derive(KernelModel(self))

    @property
    def mean_distance(self) -> float:
        """The mean distance θ to a parent."""
        return self.moment(1)

    @property
    def mean_square_distance(self) -> float:
        """The mean square distance κ² to a parent."""
        return self.moment(2)

    @cached_property
    def offset(self) -> float:
        """The length ℓ over which a front settles, which takes the time ℓ²/κ²."""
        if not self.has_finite_offset:
            return math.inf
        return round(float(self._theory["offset"]()), 14) + 0.0  # exactly 0 for nearest neighbours

    @property
    def diffusion(self) -> float:
        """The diffusion coefficient D = κ²/2 of the mean field."""
        return float(self._theory["diffusion"](mu=1, dx=1))

    @property
    def noise_amplitude(self) -> float:
        """The noise b of the stochastic FKPP equation, which is the same for every kernel."""

        return float(derive("sfkpp")["kernel_noise_amplitude"](mu=1, dx=1))

    @property
    def speed_per_selection(self) -> float:
        """The front's speed over the selection coefficient, at weak selection."""

        with beyond_ranges():  # the slope of a line, not a speed at s = 1
            return float(self._theory["speed_weak"](s=1))

    @cached_property
    def deme_sizes(self) -> tuple[float, ...]:
        """Every effective deme size at which an island model matches, the largest first."""
        target, last = self._theory["matching_mean"](), 2 * len(self.weights) + 8
        while True:
            pairs = self._theory["Y_eq"](p=np.arange(1, last + 1))
            size = np.arange(2, last + 2)
            gap = np.cumsum(np.cumsum(pairs)) / (size * (size - 1) / 2) / target - 1
            if gap[-1] > 0:  # beyond the reach, Y_p grows like p
                break
            last *= 2
        crossing = np.flatnonzero((gap[:-1] > 0) != (gap[1:] > 0))
        roots = size[crossing] + gap[crossing] / (gap[crossing] - gap[crossing + 1])
        if 0 < gap[0] < 1e-13:  # a root at the very end of the range
            roots = np.append(roots, 2)
        return tuple(sorted(map(float, roots.round(10)), reverse=True))

    @property
    def deme_size(self) -> float | None:
        """The largest effective deme size, or None if no island model matches."""
        return self.deme_sizes[0] if self.deme_sizes else None

    @property
    def migration(self) -> float | None:
        """The effective migration rate at that deme size, or None."""
        size = self.deme_size
        return None if size is None else float(self._theory["matching_migration"](N=size))

    @property
    def almost_splits(self) -> bool:
        return bool(self.spectrum.error > 1e-6)

    @property
    def notes(self) -> tuple[str, ...]:
        """What a user of these numbers should know."""
        notes = list(self.sampled.notes)
        if self.almost_splits:
            notes.append(
                "the kernel almost splits the lattice; ℓ and N* are good to "
                f"{self.spectrum.error:.0e}"
            )
        if self.migration is None:
            notes.append("no island model matches this kernel; D, the speed and ℓ hold regardless")
        elif self.migration > 1:
            notes.append(
                "m* exceeds 1, so it is no probability: the islands' formulas for the "
                "width and the "
                "variance match, but no nearest-neighbour island model has these parameters"
            )
        if others := ", ".join(f"{size:.6g}" for size in self.deme_sizes[1:6]):
            notes.append(f"the condition on N* has {len(self.deme_sizes)} roots; smaller: {others}")
        return tuple(notes)

    def __getstate__(self) -> dict[str, Any]:
        """Without the caches, which hold functions and so do not pickle."""
        return {name: x for name, x in vars(self).items() if name not in ("_theory", "spectrum")}

    def _repr_markdown_(self) -> str:

        rows = [(f"${x.symbol}$", x.meaning, shown(getattr(self, x.name))) for x in QUANTITIES]
        table = markdown_table(("", literal_markdown(self.label), "Lattice units"), rows)
        return "\n\n".join([table, *(f"Note: {literal_markdown(note)}." for note in self.notes)])
