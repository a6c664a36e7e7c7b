"""The small parameters of a front's long-time and weak-selection results.

Selection is the difference between a model's rates and its neutral ones.
"""

from collections.abc import Callable
from functools import lru_cache

import sympy
from sympy import Abs, Add, Expr, Indexed, Min, Rational

from ..core.algebra import cancelled, factored, is_finite, taylor
from ..core.derivation import SIMULATION, Ranges, SmallParameter, Unavailable
from ..core.nodes import Fourier
from ..core.symbols import A, dispersal_length, i, jump, p, step_length, t, y
from ..pair_correlations.closure import Observable
from ..process.moran import ISLAND
from ..process.rates import CORNERS, Rates, offset, sites_of
from . import laplace
from .front import Front
from .laplace import Solution

PROBES = tuple(Rational(x, 8) for x in (1, 3, 5, 7))  # frequencies at which a rate is sampled
Change = tuple[Expr, Expr]  # of the up rate and of the down rate
ROUNDING = Rational(1, 10**12)
ORDERS_OF_A_RATIO = 3  # an odd function has no second


def _taylor_terms(front: Front, rate: Expr, count: int) -> list[Expr]:
    """The first orders of a rate in the distance from the neutral point, from the first on."""
    point, along, terms = front.neutral_point, sympy.Dummy(real=True), []
    rate = rate.xreplace({x: value + along * (x - value) for x, value in point.items()})
    for order in range(1, count + 1):
        rate = rate.diff(along) / order
        terms.append(rate.xreplace({along: sympy.S.Zero}))
    return terms


@lru_cache(maxsize=64)
def whole_change(front: Front) -> Change:
    """Of rates that are no polynomials in the counts it has the first orders, which are."""
    rates = front.rates
    if rates.is_polynomial:
        return rates.up - front.neutral.up, rates.down - front.neutral.down
    up, down = (Add(*_taylor_terms(front, x, ORDERS_OF_A_RATIO)) for x in (rates.up, rates.down))
    if not is_finite(up, down) or (up + down).has(sympy.Derivative, *CORNERS):
        raise Unavailable("the rates have no power series around the neutral point")
    return up, down


@lru_cache(maxsize=64)
def first_order_change(front: Front) -> Change:
    """The part that is linear in the distance from the neutral point.

    A parameter that enters as s², √s or |s| has no such part, and the whole change stands for it.
    """
    point, rates = front.neutral_point, front.rates
    slopes = [{x: rate.diff(x) for x in point} for rate in (rates.up, rates.down)]
    if any(slope.has(sympy.Derivative) for side in slopes for slope in side.values()):
        return whole_change(front)
    up, down = (
        Add(*((x - point[x]) * slope.xreplace(point) for x, slope in side.items()))
        for side in slopes
    )
    is_singular = (up + down).has(sympy.zoo, sympy.nan)
    return whole_change(front) if is_singular or cancelled(up - down) == 0 else (up, down)


def _reflected(polynomial: Expr) -> Expr:
    return polynomial.xreplace({x: x.base[i - offset(x)] for x in sites_of(polynomial)})


@lru_cache(maxsize=64)
def fitnesses(front: Front) -> tuple[Expr, Expr] | None:
    """The constants by which selection multiplies the two rates of a symmetric neutral model."""
    rates, neutral = front.rates, front.neutral
    if not rates.is_one_step or not rates.is_polynomial:
        return None
    image = _reflected(neutral.up).subs(jump, -jump)
    asymmetries = (image - neutral.up, _reflected(neutral.mirrored(neutral.up)) - neutral.down)
    if neutral.up == 0 or any(cancelled(rates.reduce(x)) != 0 for x in asymmetries):
        return None
    gain, loss = (
        cancelled(rates.reduce(rate) / rates.reduce(base))
        for rate, base in ((rates.up, neutral.up), (rates.down, neutral.down))
    )
    return None if gain.has(Indexed) or loss.has(Indexed) else (gain, loss)


def magnitude(rates: Rates, change: Change, weight: Callable[[Expr], Expr] = lambda _: 1) -> Expr:
    """The sum of the magnitudes of the terms of two rates, per individual that can be replaced.

    Terms that read the same sites may cancel; others may not. `weight` is given the distance
    to the nearest site of a term.
    """
    N, total = rates.capacity, sympy.S.Zero
    for rate in (change[0], rates.mirrored(change[1])):
        in_densities = rates.reduce(rate).xreplace({x: N * x for x in sites_of(rate)})
        top, bottom = sympy.fraction(cancelled(in_densities / (N * (1 - rates.count()))))
        groups: dict[frozenset[Indexed], Expr] = {}
        for term in Add.make_args(top):
            sites = frozenset(term.atoms(Indexed))
            groups[sites] = groups.get(sites, 0) + term
        for sites, terms in groups.items():
            values = (terms.xreplace(dict.fromkeys(sites, x)) / (x * bottom) for x in PROBES)
            nearest = sympy.Min(*(abs(offset(x)) for x in sites or [rates.count()]))
            total += weight(nearest) * Add(*(Abs(factored(x)) for x in values)) / len(PROBES)
    return total


@lru_cache(maxsize=64)
def selection_rate(front: Front) -> Expr:
    """How much selection changes an individual's rates: |s| for the islands."""
    return magnitude(front.rates, whole_change(front))


@lru_cache(maxsize=64)
def _strength_among(front: Front, length: Expr, within: Expr) -> Expr:
    """The share by which selection changes the front's events: |s| for the islands too.

    A neutral front with the offset `length` has about `length` + k unlike pairs at the distance k,
    and `within` in the same deme.
    """
    if constants := fitnesses(front):
        return Add(*(Abs(factored(x - 1)) for x in constants))

    def pairs(distance: Expr) -> Expr:
        return within if distance == 0 else length + distance

    turnover = front.neutral.without_moves  # swaps, however fast, do not dilute selection
    neutral = magnitude(front.rates, (turnover.up, turnover.down), pairs)
    return 2 * magnitude(front.rates, whole_change(front), pairs) / neutral


def curvature(front: Front) -> Expr:
    """What the first order in the parameters leaves out of selection, relative to all of it."""
    up, down = (x - y for x, y in zip(whole_change(front), first_order_change(front), strict=True))
    return magnitude(front.rates, (up, down)) / selection_rate(front)


def _offset(solution: Solution) -> Expr:
    return Abs(laplace.readable(laplace.offset(solution)))


def _length(front: Front) -> Expr:
    return _offset(front.solution)


def _step_squared(solution: Solution) -> Expr:
    """⟨k⁴⟩/⟨k²⟩ over a lineage's steps k."""
    if solution.system.symbol.has(A):
        return step_length**2
    return factored(1 + 12 * taylor(cancelled(solution.system.symbol / y), 2)[1] / solution.spread)


def rare_jump(front: Front) -> Expr:
    """A third of the length k of rare long jumps, which add about k³/3 to ℓ and k⁴ to ρ².

    They may cause most of Z, though little of Y, and their part settles only once they are outrun.
    """
    if not _length(front).has(Fourier):
        return sympy.S.Zero
    return Abs(_step_squared(front.solution) - 1) / (9 * _length(front) + ROUNDING)


def lateness(solution: Solution, beyond: Expr) -> Expr:
    """The time in which a lineage crosses ℓ and so much more, over t."""
    return ((_offset(solution) + beyond) ** 2 + _step_squared(solution)) / (solution.spread * t)


def long_times(front: Front, beyond: Expr, order: int, integrals: int, instead: str) -> Ranges:
    """For an expansion through t^(−order/2) that reaches `beyond` the front's own length."""
    share = lateness(front.solution, len(front.initial) + beyond)
    # The variance has a term in 1/t, where the others have the next one in t^(−3/2).
    if order == 0:
        limit, error = 0.01, (1.3, 0.5)
    elif integrals:
        limit, error = 0.1, (1.5, 1.0)
    else:
        limit, error = 0.3, (0.5, 1.0)
    meaning = "the time that the front takes to settle, over $t$"
    return (SmallParameter(r"\tau/t", meaning, share, limit, instead, error),)


def uniform(front: Front) -> Ranges:
    spread, step = front.solution.spread * t, _step_squared(front.solution)
    return (
        SmallParameter(
            r"\rho^2/(\sigma^2 t)",
            r"the square of a lineage's step $\rho$ over that of its whole path",
            step / spread,
            0.1,
            "'Z'",
            (1.0, 1.0),
        ),
        SmallParameter(
            r"\rho^2 (p/4)^4/(\sigma^2 t)^3",
            "how far $p$ lies in the tail, which is not Gaussian",
            step * (p / 4) ** 4 / spread**3,
            0.05,
            "'Z'",
            (2.0, 1.0),
        ),
    )


def _beyond_weak(front: Front) -> str:
    if front.rates.capacity == 1:
        return SIMULATION
    name = "meanfield.lattice_speed" if front.rates == ISLAND else "mean_field_speed"
    return f"{SIMULATION} or, for very large demes, '{name}'"


def _is_one_fitness(front: Front) -> bool:
    """Whether selection only multiplies one rate. Then c is linear in it when migrants are rare."""
    return 1 in (fitnesses(front) or ())


def relative_strength(front: Front) -> Expr:
    """ε, the share by which selection changes the rates."""
    length = within = _length(front)
    if len(front.solution.system.defects) > 1:  # swaps keep ℓ up however pure the demes are
        pairs = laplace.small_frequency(front.solution, Observable(sympy.S.One), 0)[0]
        within = Abs(laplace.readable(pairs))
    return _strength_among(front, length, within)


def _curvature(front: Front) -> Ranges:
    share = curvature(front) if front.neutral_point else 0
    meaning = "the fraction of selection that is not linear in the parameters"
    return (
        (SmallParameter(r"\nu", meaning, share, 0.1, SIMULATION, (1.0, 1.0)),) if share != 0 else ()
    )


def weak_selection(front: Front) -> Ranges:
    """For the steady front. With a constant fitness, x is ℓ|c|/σ²."""
    in_deme = front.rates.capacity * relative_strength(front)
    found = [
        SmallParameter(
            "x",
            r"$N\ell\epsilon/2$, where selection changes the rates by the fraction $\epsilon$",
            in_deme * _length(front) / 2,
            0.2 if _is_one_fitness(front) else 0.1,  # other selection adds an analytic term
            _beyond_weak(front),
            (1.0, 1.0),
        )
    ]
    if front.solution.system.symbol.has(A):  # a call may give the kernel's length alone
        meaning = r"about half of $x$, from $\ell \approx \kappa_d^2 - \kappa_d$"
        rough = in_deme * (dispersal_length**2 - dispersal_length) / 4
        found.append(SmallParameter("x_0", meaning, rough, 0.2, SIMULATION))
    if not _is_one_fitness(front):
        meaning = "selection within a deme"
        found.append(
            SmallParameter(r"N\epsilon", meaning, in_deme, 0.3, _beyond_weak(front), (0.5, 1.0))
        )
    return (*found, *_curvature(front))


def weak_so_far(front: Front) -> Ranges:
    """For the displacement. Selection acts for the time t, or for as long as the front recalls."""
    individuals = front.rates.capacity - int(_is_one_fitness(front))
    extent = _length(front) + len(front.initial)
    memory = relative_strength(front) * (front.rates.capacity * extent + individuals) / 2
    meaning = (
        "what selection has done by the time $t$, or within the front's memory if that is less"
    )
    acted = Min(selection_rate(front) * t, memory, evaluate=False)
    return (SmallParameter("w", meaning, acted, 0.2, SIMULATION, (1.0, 1.0)), *_curvature(front))
