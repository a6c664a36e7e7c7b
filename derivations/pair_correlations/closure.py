"""Whether the second moments close, and the linear system that they then obey."""

from collections.abc import Callable
from dataclasses import dataclass

import sympy
from sympy import Expr, KroneckerDelta

from ..core.algebra import cancelled, factored
from ..core.derivation import Unavailable
from ..core.nodes import H, U, Z
from ..core.symbols import jump, p
from ..process.rates import Rates
from .fourier import Offset, forwards, total_weight, wave
from .sums import (
    APART,
    delta_at,
    in_terms_of_H,
    lattice_sum,
    mean_of,
    pair_drift,
    pair_noise,
    sum_rate,
)


@dataclass(frozen=True)
class Observable:
    """Σ_k c_k H_{site+k} + constant, where `symbol` is Σ_k c_k cos(kq) as a function of y."""

    symbol: Expr
    site: Expr = sympy.S.Zero
    constant: Expr = sympy.S.Zero


@dataclass(frozen=True)
class Defect:
    """A source near the origin: its transform as a function of y, times its strength."""

    shape: Expr
    strength: Observable


@dataclass(frozen=True)
class ClosedSystem:
    """dH_p/dt = (`symbol` acting on H)_p + the `defects` − `damping`·H_p + `source`.

    `drift` is d⟨U⟩/dt of a front, and du/dt of a homogeneous population.
    Only that can have mutation,
    which makes the last two terms; the source and the defects' constants are then linear in u.

    The first defect sits at p = 0. The others come from events that change two sites, and only
    move weight from there to ±p.
    """

    symbol: Expr
    defects: tuple[Defect, ...]
    drift: Expr
    terms: tuple[tuple[Expr, Expr], ...]  # the right side: each delta, or 1, with its factor
    damping: Expr = sympy.S.Zero
    source: Expr = sympy.S.Zero


def higher_moments(rates: Rates) -> list[Expr]:
    """The sums of third and higher order that dZ_p/dt needs."""
    parts = sum_rate(rates, (p,)).values()
    needed = sympy.Tuple(*(part.moments for part in parts)).atoms(Z)
    return sorted((moment for moment in needed if len(moment.args) > 1), key=sympy.default_sort_key)


def _symbol(rates: Rates, linear: Expr, site: tuple[Expr, ...]) -> Expr:
    """Of the H's around `site` in an expanded sum, averaged over the kernel if there is one."""
    symbol = sympy.S.Zero
    for moment in linear.atoms(H):
        shift = tuple(x - centre for x, centre in zip(moment.args, site, strict=False))
        mode = rates.kernel.transform if rates.kernel and shift[0].has(jump) else wave(shift)
        symbol += linear.coeff(moment) * mode
    return cancelled(symbol)


def _without_pairs(linear: Expr) -> Expr:
    return linear.xreplace(dict.fromkeys(linear.atoms(H), sympy.S.Zero))


def _defects(local: dict[Offset, Expr], read: Callable[[Expr], Observable]) -> tuple[Defect, ...]:
    """From the sources at the origin, and at one of each two opposite separations."""
    apart = {gap: source for gap, source in sorted(local.items()) if any(gap)}
    moving = (Defect(sympy.expand(2 * wave(gap) - 2), read(x)) for gap, x in apart.items())
    return Defect(sympy.S.One, read(sum(local.values()) + sum(apart.values()))), *moving


def observable(rates: Rates, combination: Expr, site: Expr = sympy.S.Zero) -> Observable:
    """A combination of second moments around `site`, averaged over the kernel if there is one."""
    linear = in_terms_of_H(rates, combination)
    constant = _without_pairs(linear)
    # Looking for Z first spares a hopeless simplification of a long sum.
    if constant.has(Z) or (constant := sympy.factor(constant)).has(U, jump, p):
        raise Unavailable("a sum that it needs is not a combination of pair correlations")
    return Observable(_symbol(rates, linear, (site,)), site, constant)


def closed_system(rates: Rates) -> ClosedSystem:
    """The equation of H_p = |p| + 2⟨U⟩ − 2Z_p, for rates whose hierarchy closes."""
    drift = sympy.factor(lattice_sum(rates, (rates.up - rates.down) / rates.capacity).value)
    parts = sum_rate(rates, (p,))
    bulk = 2 * drift - 2 * parts[1].value
    local = {0: sympy.S.Zero}
    for gap in range(rates.widest_event + 1):
        if (part := parts.get(KroneckerDelta(p, gap))) is not None:
            local[gap] = -2 * part.value
    terms = [(sympy.S.One, bulk), *((KroneckerDelta(p, gap), x) for gap, x in local.items())]
    return ClosedSystem(
        observable(rates, bulk, p).symbol,
        _defects({(gap,): x for gap, x in local.items()}, lambda x: observable(rates, x)),
        drift,
        tuple((delta, in_terms_of_H(rates, factor)) for delta, factor in terms),
    )


def homogeneous_system(rates: Rates) -> ClosedSystem:
    """The equation of H_p = 2u − 2⟨u_i u_{i+p}⟩, which is now a mean and not a sum."""
    drift = mean_of(rates, rates.drift(rates.species[0]) / rates.size)
    bulk = sympy.expand(2 * drift - 2 * pair_drift(rates))
    local = {(0,) * len(rates.axes): sympy.S.Zero}
    local |= {gap: sympy.expand(-2 * noise) for gap, noise in pair_noise(rates).items()}

    def read(linear: Expr) -> Observable:
        return Observable(_symbol(rates, linear, (0, 0)), constant=factored(_without_pairs(linear)))

    whole = _symbol(rates, bulk, APART)
    return ClosedSystem(
        cancelled(whole - total_weight(whole)),
        _defects({gap: x for gap, x in local.items() if gap == forwards(gap)}, read),
        drift,
        ((sympy.S.One, bulk), *((delta_at(gap), x) for gap, x in local.items())),
        factored(-total_weight(whole)),
        _without_pairs(bulk),
    )
