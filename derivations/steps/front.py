"""The neutral front: its Laplace solution, the long-time expansion, and the way back to time."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial

import sympy
from sympy import Abs, Add, Expr, KroneckerDelta, Lambda, S, Sum, Tuple, exp, oo, sqrt

from ..core.algebra import cancelled, factored, product
from ..core.deduction import (
    Deduction,
    OverSites,
    Pairs,
    Reason,
    Truncated,
    by,
    given,
    let,
    limit,
    since,
)
from ..core.nodes import FrontSum, H_hat, InverseLaplace, Remainder, Weight, Y_hat
from ..core.symbols import A, eta, i, jump, offset_length, omega, p, sigma, t, y, z
from ..front import laplace, neutral
from ..front.front import Front
from ..front.laplace import SHARP, Solution
from ..front.neutral import PAIRS, SECOND_MOMENT, VARIANCE, WIDTH, Quantity, by_powers_of_z
from ..pair_correlations.closure import Observable
from ..pair_correlations.fourier import coefficient, weights
from ..pair_correlations.green_function import Lattice
from ..pair_correlations.green_nodes import GreenName
from ..process.rates import total
from . import sums
from .conclusions import conclusion, explains
from .walk import WalkSteps

INVERSE = (
    r"Write $\mathcal{L}^{-1}$ for the inverse transform, whose numbers come from a contour "
    "integral."
)
BY_TERMS = (
    r"Drop the remainder of #1, and invert the rest term by term: $\omega^{-a}$ is the transform "
    r"of $t^{a-1}/\Gamma(a)$."
)


class StepResponse(FrontSum):
    """The response of the pairs to the source that the sharp step makes."""

    letter = "F"


def in_laplace_space(expression: Expr) -> Expr:
    """The transform of a constant, plus a multiple of t, plus multiples of inverse transforms."""
    plain = expression.replace(lambda x: isinstance(x, InverseLaplace), lambda _: S.Zero)
    inverted = expression.replace(lambda x: isinstance(x, InverseLaplace), lambda x: x.args[0].expr)
    return inverted - plain + plain.subs(t, 0) / omega + plain.diff(t) / omega**2


def inverted(text: str, transform: Deduction, integrals: int = 0) -> Reason:
    def test(right: Expr, shown: Expr) -> Pairs:
        yield in_laplace_space(right), shown / omega**integrals

    return since(f"{INVERSE} {text}", test, transform)


def by_terms(series: Expr, integrals: int = 0) -> Expr:
    """The inverse of a series in ε, over ω, and integrated so many times."""
    terms, rest = [], series.replace(Remainder, lambda _: S.Zero)
    for power in range(neutral.HIGHEST_ORDER + 1):
        scale = (
            t**integrals * (sigma * sqrt(t)) ** -power / sympy.gamma(integrals + 1 - S(power) / 2)
        )
        terms.append(rest.subs(eta, 0) * scale)
        rest = rest.diff(eta) / (power + 1)
    return Add(*terms)


def length_scale(walk: WalkSteps, spread: Expr) -> Deduction:
    text = (
        r"Call the coefficient of $-y$ in #1, at small $y$, $\sigma^2$. Then $\sigma^2 t$ is the "
        "variance of the position of an individual's ancestor, a time $t$ ago:"
    )
    return by(text, lambda x: sqrt(limit(-x / y, y)), walk.damping).gives(sigma, sqrt(spread), True)


def small_frequencies(walk: WalkSteps, spread: Expr) -> list[Deduction]:
    """The variable of the expansion, and the series of z or else of the Green's function."""
    text = r"Long times belong to small $\omega$, where the solution is a series in $\eta$, with"
    variable = let(text, omega, sigma**2 * eta**2, length_scale(walk, spread))
    if not walk.lattice.is_in_z:
        text = (
            r"The pole of #1 near $y = 0$ gives the odd powers of $\eta$, and the even ones "
            "come from expanding under the integral. So the series starts with"
        )
        regular = laplace.readable(-coefficient(1 / walk.system.symbol, p))
        right = 1 / (2 * sigma**2 * eta) + regular + Remainder(eta)
        reason = by(
            text,
            lambda x: Truncated(eta * x, eta, 1) / eta,
            walk.integral,
            after=[variable],
        )
        return [reason.gives(GreenName(p), right)]
    pole = walk.root.premises[0].right.subs(omega, spread * eta**2)
    second = factored(limit_of(pole / eta**2) / 2)
    text = r"Then $y_\omega = \eta^2 + \mathcal{O}(\eta^4)$, and #1 is"
    reason = by(text, lambda x: Truncated(x, eta, 2), walk.root, after=[variable])
    return [reason.gives(z, 1 + eta + second * eta**2 + Remainder(eta**3))]


def limit_of(fraction: Expr) -> Expr:
    return cancelled(fraction).subs(eta, 0)


def offset_of(solution: Solution, expression: Expr, *after: Deduction) -> list[Deduction]:
    """The definition of ℓ, if an expression holds it."""
    text = r"The length $\ell$, by which the pairs at equilibrium exceed $p$ far away, will be"
    where = (x for x in laplace.definitions(solution, expression) if x.lhs == offset_length)
    return [let(text, *x.args, *after) for x in where]


@dataclass(frozen=True)
class FrontSteps:
    front: Front

    @property
    def engine(self) -> Solution:
        return self.front.solution

    @cached_property
    def walk(self) -> WalkSteps:
        front, system = self.front, self.engine.system
        hat = Y_hat if front.rates.capacity == 1 else H_hat
        lattice = Lattice(system.symbol, 1, (), omega)
        return WalkSteps(
            front.neutral, system, conclusion(neutral.Y_equation, front), (p,), lattice, hat
        )

    @cached_property
    def start(self) -> Deduction:
        front = self.front
        cases = [
            (1, i <= 0),
            *((x, i <= site) for site, x in enumerate(front.initial, 1)),
            (0, True),
        ]
        here = sympy.Piecewise(*cases)
        there = here.subs(i, i + p)
        text, before = "The front starts as the step, on which", [self.walk.closed]
        if front.initial:
            names = [f"u_{{{x + 1}}}(0)" for x in range(len(front.initial))]
            words = "At first the sites between the two pure halves have the frequencies"
            text, before = "So at first", [given(words, names, front.initial, *before)]
        reason = by(
            text,
            lambda: OverSites(here * (1 - there) + there * (1 - here)),
            after=before,
        )
        return reason.gives(f"{sums.pairs_of(front).letter}_p(0)", self.engine.initial(front.pair))

    @cached_property
    def _source(self) -> Expr:
        return cancelled(self.engine.system.symbol * SHARP)

    @cached_property
    def _step_response(self) -> Deduction:
        walk = self.walk
        text = (
            "On the whole line the start is $|p|$, which is no local source. But if "
            r"$|p|/\omega$ is taken out of the solution, only the walk's steps on it are left. "
            r"The second difference of $|p|$ is $2\delta_{p,0}$, and in Fourier space a second "
            r"difference is a factor $y$. So by #1 those steps make the source $-2\Lambda/y$, "
            r"over $\omega$. "
        )
        fractions = walk.split(-2 * walk.damping.right / y, r"\frac{-2\Lambda/y}{\omega + \Lambda}")
        if fractions:
            fractions = [replace(fractions[0], text=text + fractions[0].text)]
            text = r"Invert #2 as for #3. So the response to $-2\Lambda/y$, with #1, is"
        else:
            text += r"By #2, the response to $-2\Lambda/y$ is"
        reason = by(
            text, lambda x, *_: walk.over_modes(-2 * x / y, x), walk.damping, *fractions, walk.green
        )
        if self._source.is_polynomial(y) and not self._source.has(A):
            right = Add(*(x * GreenName(p + k) for (k,), x in weights(self._source, 1).items()))
        else:
            right = factored(self.engine.green(self._source, p))
        return reason.gives(StepResponse(p), right, True)

    @cached_property
    def in_terms_of_strengths(self) -> Deduction:
        walk = self.walk
        excess = Add(*(size * GreenName(p - site) for site, size in self.engine.excess))
        right = (Abs(p) + StepResponse(p)) / omega + excess + walk.spread(walk.strengths, GreenName)
        text = (
            r"So the solution of #1 is $|p|/\omega$ plus the responses to the sources. For $p "
            r"\ge 0$,"
        )
        return walk.solution(text, walk.equation(self.start), right, self._step_response)

    @property
    def _geometric_sums(self) -> list[Deduction]:
        """Those over the kernel that the linear equation needs."""
        kernel = self.front.rates.kernel
        if kernel is None or kernel.shape is None:
            return []
        left = Tuple(
            *(Sum(Weight(jump) * x, (jump, -oo, oo)) for x in (Abs(jump), z ** -Abs(jump)))
        )
        right = [total(2 * kernel.weight * x, 1) for x in (jump, z**-jump)]
        reason = by(
            "The sums over $k$ in it are geometric series:", lambda: left, after=[self.walk.green]
        )
        return [reason.gives([*left], right)]

    @cached_property
    def strengths(self) -> Deduction:
        """Solved for, if there is one."""
        walk, engine = self.walk, self.engine
        solution = self.in_terms_of_strengths
        equations = walk.linear_equations(solution)
        if len(walk.strengths) > 1:
            return equations
        (strength,), own = walk.strengths, engine.system.defects[0].strength
        f, green = own.symbol, engine.green
        constant = coefficient(f * SHARP, S.Zero) + own.constant + green(f * self._source, S.Zero)
        excess = Add(*(size * green(f, S(site)) for site, size in engine.excess))
        known, feedback = factored(constant) / omega + factored(excess), factored(green(f, S.Zero))
        text = "With the responses #2 and #3 written out, #1 is"
        reason = by(
            text,
            lambda x, *_: x,
            equations,
            walk.green,
            self._step_response,
            after=self._geometric_sums,
        )
        explicit = reason.gives([strength], [known + feedback * strength])
        right = known / (1 - feedback)
        if not walk.lattice.is_in_z:
            return by("Solve #1:", lambda x: x[0], explicit).gives(strength, right)
        text = r"Bring $\hat{R}$ to the left of #1. Over a common denominator, its factor there is"
        reason = by(text, lambda x: 1 - x[0].diff(strength), explicit)
        factor = reason.gives("K", self._in_z(1 - feedback))
        reason = by("Divide the rest of #1 by #2:", lambda x, _: x[0], explicit, factor)
        return reason.gives(strength, self._in_z(right * omega) / omega)

    def _in_z(self, fraction: Expr) -> Expr:
        return by_powers_of_z(factored(fraction).subs(omega, self.engine.omega_of_z))

    def transform(
        self, name: str, combination: Deduction | None, quantity: Observable
    ) -> Deduction:
        """Of a combination of the pairs, or else of the pairs themselves."""
        walk, engine = self.walk, self.engine
        premises = self.in_terms_of_strengths, self.strengths, *filter(None, [combination])

        def rule(solution: Expr, _: Expr, shown: Expr | None = None) -> Expr:
            return solution if shown is None else walk.transform(shown)

        text = (
            "Insert #2 into #1:" if combination is None else "Transform #3, and insert #1 and #2:"
        )
        if len(walk.strengths) > 1:
            text = text.replace("#2", "the solution of #2")
        if not walk.lattice.is_in_z:
            text = (
                "With the strengths from #2, the pairs are"
                if combination is None
                else "With #1 and #2 known, the transform of #3 is"
            )
            return by(text, rule, *premises).gives(name, rule(*(x.right for x in premises)))
        start = factored(engine.initial(quantity))
        is_whole = quantity.site == 0 and start != 0
        right = self._in_z(omega * engine.transform(quantity, is_whole)) / omega
        count = len(premises)
        text = f"{text[:-1]}, with the responses #{count + 1} and #{count + 2}:"
        reason = by(text, lambda *x: rule(*x[:count]), *premises, walk.green, self._step_response)
        return reason.gives(name, right if is_whole else start / omega + right)

    def of(self, quantity: Quantity) -> Deduction:
        """The transform of a quantity's observable."""
        front = self.front
        if quantity.at_distance:
            return self.transform(rf"{self.walk.transformed.letter}_p(\omega)", None, front.pair)
        if quantity is WIDTH:
            return self.transform(r"\hat{B}", sums.width_in_pairs(front), front.width)
        return self.transform(r"\omega\hat{V}", sums.activity(front), front.activity)

    def series(self, transform: Deduction, quantity: Observable, order: int) -> Deduction:
        """ω times a transform, at small ω."""
        factors = map(laplace.readable, laplace.abbreviated(self.engine, quantity, order))
        right = Add(*(product(x, eta**power) for power, x in enumerate(factors)))
        small = small_frequencies(self.walk, self.engine.spread)
        text = r"Multiply #1 by $\omega$, and expand with #2:"
        after = offset_of(self.engine, right, *small)
        reason = by(
            text, lambda x, _: Truncated(omega * x, eta, order), transform, *small, after=after
        )
        name = transform.left.name.removesuffix(r"(\omega)")
        name = rf"\omega^2{name[6:]}" if name.startswith(r"\omega") else rf"\omega{name}"
        return reason.gives(name, right + Remainder(eta ** (order + 1)))


steps_of = lru_cache(maxsize=32)(FrontSteps)


def series_of(front: Front, quantity: Quantity, order: int) -> Deduction:
    steps = steps_of(front)
    return steps.series(steps.of(quantity), quantity.observable(front), order)


def expanded(quantity: Quantity, order: int, front: Front) -> Reason:
    series = series_of(front, quantity, order)
    if not quantity.from_start:
        return by(BY_TERMS, lambda x: by_terms(x, quantity.integrals), series)
    text = f"{BY_TERMS} By #2, with #3 and #4, the change of $Z_p$ since the start is then"
    premises = series, sums.unlike_pairs(front), sums.neutral_drift(front), steps_of(front).start
    return by(text, lambda x, _, drift, start: drift * t - (by_terms(x) - start) / 2, *premises)


def at_infinity(quantity: Quantity, front: Front) -> Reason:
    reason = expanded(quantity, 0, front)
    text = (
        r"The limit of a quantity at long times is that of $\omega$ times its transform, so by #1"
    )
    more = ", and by #2 with #3 and #4," if quantity.from_start else ""
    return replace(reason, text=text + more)


for _quantity, _late, _final in (
    (SECOND_MOMENT, neutral.Z_long_time, neutral.Z_eq),
    (WIDTH, neutral.width_long_time, neutral.width_eq),
):
    explains(_late)(partial(expanded, _quantity, 1))
    explains(_final)(partial(at_infinity, _quantity))
explains(neutral.Y_eq)(partial(at_infinity, PAIRS))
explains(neutral.variance_long_time)(partial(expanded, VARIANCE, 1))


@explains(neutral.offset)
def _offset(front: Front) -> Reason:
    text = r"Far from the origin, #1 exceeds $p$ by"
    return by(text, lambda x: laplace.far_field(x) - p, conclusion(neutral.Y_eq, front))


@explains(neutral.Y)
def _Y(front: Front) -> Reason:
    return inverted("So by #1,", steps_of(front).of(PAIRS))


@explains(neutral.width)
def width(front: Front) -> Reason:
    return inverted("So by #1,", steps_of(front).of(WIDTH))


@explains(neutral.variance)
def _variance(front: Front) -> Reason:
    return inverted(r"Divide #1 by $\omega$, and invert it:", steps_of(front).of(VARIANCE), 1)


@explains(neutral.Z_laplace)
def _Z_laplace(front: Front) -> Reason:
    text = "By #2, with #3 and #4, it follows from #1 that the change of $Z_p$ has the transform"
    premises = (
        steps_of(front).of(PAIRS),
        sums.unlike_pairs(front),
        sums.neutral_drift(front),
        steps_of(front).start,
    )
    return by(
        text, lambda x, _, drift, start: drift / omega**2 - (x - start / omega) / 2, *premises
    )


@explains(neutral.Z)
def _Z(front: Front) -> Reason:
    if steps_of(front).walk.lattice.is_in_z:
        return inverted("So by #1,", conclusion(neutral.Z_laplace, front))
    # Two results would give their integrals the same names.
    reason = _Z_laplace(front)
    pairs, _, drift, start = (x.right for x in reason.premises)
    return inverted(
        "So by #1,", reason.gives(r"\hat{Z}_p", drift / omega**2 - (pairs - start / omega) / 2)
    )


def in_time(transform: Expr) -> Expr:
    return InverseLaplace(Lambda(omega, transform), t)


@explains(neutral.Z_bessel)
def _Z_bessel(front: Front) -> Reason:
    text = f"{neutral.Z_bessel(front).steps[0].text} Then #1, with its poles, inverts to"
    return by(text, in_time, conclusion(neutral.Z_laplace, front))


@explains(neutral.Z_uniform)
def _Z_uniform(front: Front) -> Reason:
    steps, exact = steps_of(front), conclusion(neutral.Z_laplace, front)
    solution, drift = steps.engine, steps.engine.system.drift / omega**2
    height, length = neutral.uniform_amplitude(front)
    gate = 1 - KroneckerDelta(p, 0) if front.rates.capacity == 1 else S.One

    def test(right: Expr, shown: Expr, _: Expr) -> Pairs:
        near, whole = (Truncated(omega * (x - drift), eta, 1) for x in (right, shown))
        yield near, whole

    text = (
        r"Let $\eta$ in #2 be small, but not $p\eta$. Then $z^{-p} \to e^{-p\eta}$ "
        "in #1. In the place of the factor before it, take the simplest fraction with the same "
        "value and slope:"
    )
    right = drift + gate * height * exp(-p * eta) / (omega * (1 + length * eta))
    near = since(text, test, exact, *small_frequencies(steps.walk, solution.spread)).gives(
        r"\hat{Z}_p", right
    )
    text = (
        r"With $\mathrm{erfcx}(x) = e^{x^2}\,\mathrm{erfc}(x)$, the tables of transforms invert "
        "#1 to"
    )
    return by(text, lambda x: in_time(x.xreplace({eta: sqrt(omega) / sigma})), near)
