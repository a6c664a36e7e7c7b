"""The solution of the closed equation of the pairs, by the Green's function of a random walk."""

from dataclasses import dataclass
from functools import cached_property

import sympy
from sympy import Add, Expr, KroneckerDelta, Lambda, Mul, S, Tuple

from ..core.algebra import cancelled, collected, factored
from ..core.deduction import At, Deduction, Pairs, by, let, since
from ..core.nodes import Fourier, FrontSum, H, Letter, Notation, Weight, Y
from ..core.symbols import A, damped, jump, omega, p, root, u, wave_numbers, y, z
from ..front.moments import averaged
from ..pair_correlations.closure import ClosedSystem
from ..pair_correlations.fourier import Offset, forwards
from ..pair_correlations.green_function import Lattice
from ..pair_correlations.green_nodes import GreenName, OverModes, loss_rate
from ..process.rates import Rates

loss = Notation(r"\Lambda")


def _over_one_bar(symbol: Expr) -> Expr:
    top, bottom = sympy.fraction(factored(symbol))
    return collected(top, y, A) / collected(bottom, y) if bottom.has(y) else collected(symbol, y, A)


def by_distance(response: Expr) -> Expr:
    """As a multiple of z^(−p), and one of a delta."""
    delta = KroneckerDelta(p, 0)
    far = sympy.powsimp(response.xreplace({delta: S.Zero}) * z**p, force=True)
    if (amplitude := factored(sympy.powsimp(factored(far), force=True))).has(p):
        return factored(response)
    local = factored(response.xreplace({delta: S.One}) - response.xreplace({delta: S.Zero}))
    return amplitude * z**-p + local * delta


@dataclass(frozen=True)
class WalkSteps:
    """The steps that a front and a homogeneous population share.

    Attributes
    ----------
    closed
        The equation of the pairs at the separation `site`.
    transformed
        The name of their transform, or of their steady value.
    is_steady
        Whether it is the steady state that is sought, in which ω has no part.
    """

    rates: Rates
    system: ClosedSystem
    closed: Deduction
    site: tuple[Expr, ...]
    lattice: Lattice
    transformed: type[FrontSum]
    is_steady: bool = False

    @property
    def mean(self) -> Expr:
        return Letter(r"u^{\infty}" if self.is_steady else r"\hat{u}")

    def transform(self, linear: Expr) -> Expr:
        """Of an expression that is linear in the pairs and in the mean frequency."""
        linear = linear.replace(Y, H)
        constant = linear.replace(H, lambda *_: S.Zero).xreplace({u: S.Zero})
        constant = S.Zero if self.is_steady else constant.replace(sympy.Sum, _unless_empty)
        return (
            linear.replace(H, self.transformed).xreplace({u: self.mean})
            + constant / omega
            - constant
        )

    def _shown(self, linear: Expr) -> Expr:
        return averaged(self.rates, linear).replace(H, Y if self.closed.right.has(Y) else H)

    @cached_property
    def _sources(self) -> dict[Offset, Expr]:
        """The factor of each delta, for one of each two opposite separations."""
        found = {}
        for delta, factor in self.system.terms[1:]:
            sides = (
                sorted(x.args, key=lambda y: bool(y.is_number)) for x in delta.atoms(KroneckerDelta)
            )
            at = {x[0]: x[1] for x in sides}
            gap = tuple(int(at[x]) for x in self.site)
            if gap == forwards(gap) and (factor != 0 or not any(gap)):
                found[gap] = factor
        return found

    def _names(self, form: str) -> list[Expr]:
        places = (",".join(map(str, x)) for x in self._sources)
        return [Letter(form + (f"_{{{x}}}" if len(self._sources) > 1 else "")) for x in places]

    @property
    def strengths(self) -> list[Expr]:
        return self._names(r"R^{\infty}" if self.is_steady else r"\hat{R}")

    def spread(self, strengths: list[Expr] | Tuple, kind: type[FrontSum] | None = None) -> Expr:
        """Each strength times a function of the separation, by default a delta, where it acts."""
        terms = []
        for gap, strength in zip(self._sources, strengths, strict=True):
            places = [
                [x - sign * k for x, k in zip(self.site, gap, strict=True)] for sign in (1, -1)
            ]
            shapes = (
                kind(*place)
                if kind
                else Mul(*map(KroneckerDelta, self.site, [sign * k for k in gap]))
                for place, sign in list(zip(places, (1, -1), strict=True))[: 1 + any(gap)]
            )
            terms.append(strength * Add(*shapes))
        return Add(*terms)

    @cached_property
    def defects(self) -> Deduction:
        text = (
            r"In #1 the separation $p$ of a pair does a random walk. The term with a $\delta$ is a "
            "point source, or defect, whose strength is"
        )
        if len(self._sources) > 1:
            text = (
                "In #1 the separation $p$ of a pair does a random walk. The terms with a "
                r"$\delta$ are point sources, or defects. Each acts at a separation and at its "
                "opposite, with the strength"
            )
        bulk = self._shown(self.system.terms[0][1])
        reason = since(text, lambda right, whole: [(bulk + self.spread(right), whole)], self.closed)
        return reason.gives(self._names("R"), [self._shown(x) for x in self._sources.values()])

    def equation(self, start: Deduction | None, *after: Deduction) -> Deduction:
        """The closed equation in Laplace space, or in the steady state."""

        def test(right: Expr, whole: Expr, sources: Tuple, first: Expr = S.Zero) -> Pairs:
            written = dict(zip(self.strengths, map(self.transform, sources), strict=True))
            yield right.xreplace(written), first + self.transform(whole)

        right = self.transform(self._shown(self.system.terms[0][1])) + self.spread(self.strengths)
        if start is None:
            text = r"Mark values at equilibrium with $\infty$. There #1 and #2 say that"
            return since(text, test, self.closed, self.defects, after=after).gives(S.Zero, right)
        text = (
            r"Write $\hat{f}(\omega) = \int_0^\infty f e^{-\omega t}\,dt$ for the Laplace "
            r"transform, so that $\hat{R}$ is that of #2. With the start #3, that of #1 is"
        )
        reason = since(text, test, self.closed, self.defects, start, after=after)
        return reason.gives(omega * self.transformed(*self.site), start.right + right)

    @property
    def is_on_the_line(self) -> bool:
        return self.lattice.dimensions == 1 and not self.lattice.sides

    @cached_property
    def damping(self) -> Deduction:
        """The rate at which the walk damps a mode."""
        modes = wave_numbers[: len(self.site)]

        def test(right: Expr, whole: Expr) -> Pairs:
            walk = whole.replace(Y, H).replace(KroneckerDelta, lambda *_: S.Zero)
            walk = walk.xreplace(dict.fromkeys(self.site, S.Zero))
            wave = walk.replace(H, lambda *x: sympy.cos(sum(map(Mul, x, modes))))
            yield (
                At(right, y, 2 * sympy.cos(modes[0]) - 2),
                walk.replace(H, lambda *_: S.One) - wave,
            )

        if not self.is_on_the_line:
            text = r"The steps of the walk in #1 damp the mode $\cos(k \cdot p)$ at the rate"
            text = text.replace(r"k \cdot p", "kp" if len(modes) == 1 else "kp + k'q")
            return since(text, test, self.closed).gives(loss, loss_rate(self.lattice.walk[1]))
        text, kernel, before = (
            r"For a wave number $q$, write $y = 2\cos q - 2$",
            self.rates.kernel,
            [],
        )
        text += r" and $A = 2(\hat{m}(q) - 1)/y$. " if self.system.symbol.has(A) else ". "
        if kernel and kernel.shape is not None:
            waves = sympy.Sum(
                Weight(jump) * sympy.chebyshevt(abs(jump), 1 + y / 2), (jump, -sympy.oo, sympy.oo)
            )
            reason = by(
                rf"{text}Summed as two geometric series, the Fourier transform $\sum_k m(k)\cos "
                "kq$ is",
                lambda: waves,
            )
            text, before = "", [reason.gives(r"\hat{m}(q)", _over_one_bar(kernel.transform))]
        text += r"The steps of the walk in #1 damp the mode $\cos pq$ at the rate"
        if before and cancelled(self.system.symbol + 2 - 2 * kernel.transform) == 0:  # type: ignore[union-attr]
            text += r" $2(1 - \hat{m})$, which is"
        return since(text, test, self.closed, after=before).gives(
            loss, _over_one_bar(-self.system.symbol)
        )

    @cached_property
    def frequency(self) -> list[Deduction]:
        """The definition of Ω, if the formulas have one."""
        if self.lattice.shown != damped:
            return []
        text = "Mutation damps every mode alike, so it only shifts the frequency to"
        return [
            let(
                "Mutation damps every mode at the rate" if self.is_steady else text,
                damped,
                self.lattice.frequency,
                self.closed,
            )
        ]

    def over_modes(self, top: Expr, rate: Expr) -> Expr:
        """The inverse Fourier transform of top/(Ω + rate)."""
        lattice = self.lattice
        if self.is_on_the_line:
            return Fourier(Lambda(y, top / (lattice.shown + rate)), p)
        wave = sympy.cos(sum(map(Mul, lattice.anywhere, wave_numbers)))
        return OverModes(top * wave / (lattice.shown + rate), lattice.dimensions, lattice.sides)

    @cached_property
    def integral(self) -> Deduction:
        text = "So the response to a unit source at the origin, the Green's function, is"
        reason = by(text, lambda x: self.over_modes(S.One, x), self.damping, after=self.frequency)
        return reason.gives(
            GreenName(*self.lattice.anywhere), self.over_modes(S.One, self.damping.right), True
        )

    @cached_property
    def root(self) -> Deduction:
        """z, where the Green's function has one pole."""
        outer, pole, *_ = self.lattice.definitions(z)
        frequency = self.lattice.shown
        text = "The integrand of #2 has one pole in $y$, which by #1 lies at"
        reason = since(
            text, lambda right, x, _: [(-x.subs(y, right), frequency)], self.damping, self.integral
        )
        text = r"Let $z$ be the root of $z + 1/z - 2 = y_\omega$ with $|z| > 1$:"
        solves = since(
            text, lambda right, _: [(right + 1 / right - 2, root)], reason.shows(pole, True)
        )
        return solves.shows(outer, True)

    def split(self, top: Expr, name: str) -> list[Deduction]:
        """The partial fractions of top/(Ω + Λ), unless the walk has only unit steps."""
        if not self.lattice.is_in_z or self.system.symbol.is_polynomial(y):
            return []
        pole, shown = self.root.premises[0], self.lattice.shown
        fraction = cancelled(top / (shown + self.damping.right))
        weight = factored(cancelled(fraction * (pole.right - y)).subs(y, pole.right))
        rest = factored(fraction - weight / (pole.right - y))
        reason = by(
            "With #1 and the pole #2, partial fractions give",
            lambda x, _: top / (shown + x),
            self.damping,
            pole,
        )
        return [reason.gives(name, rest + weight / (root - y))]

    @cached_property
    def green(self) -> Deduction:
        if not self.lattice.is_in_z:
            return self.integral
        shown = self.lattice.shown
        in_z = by("Conversely, by #1,", lambda _: shown, self.root).gives(
            shown, self.lattice.in_formulas
        )
        name = r"\Omega" if shown == damped else r"\omega"
        fractions = (
            self.split(S.One, rf"\frac{{1}}{{{name} + \Lambda}}")
            if shown in (omega, damped)
            else []
        )
        text = (
            r"The mean over $q$ of $\cos pq/(y_\omega - y)$ is $z^{-|p|}/(z - 1/z)$: that "
            r"decays, and $y_\omega$ times it, less its second difference, is $\delta_{p,0}$. "
        )
        if fractions:
            text += (
                r"The mean of $\cos pq$ is $\delta_{p,0}$. So by #2 and #3, for $p \ge 0$, #1 is"
            )
            reason = by(text, lambda x, *_: x, self.integral, *fractions, in_z)
        else:
            after = [in_z] if shown in (omega, damped) else [self.root]
            reason = by(rf"{text}So for $p \ge 0$, #1 is", lambda x: x, self.integral, after=after)
        return reason.gives(GreenName(p), by_distance(self.lattice.green((p,))), True)

    def solution(self, text: str, equation: Deduction, right: Expr, *after: Deduction) -> Deduction:
        """The pairs in terms of the defects' strengths. They must solve the equation."""

        def around_the_box(first: Expr, second: Expr) -> Expr:
            place, gap = sorted((first, second), key=lambda x: bool(x.is_number))
            return KroneckerDelta(
                sympy.Mod(place - gap, self.lattice.sides[self.site.index(place)]), 0
            )

        def test(_: Expr, stated: Expr) -> Pairs:
            yield (
                equation.left,
                stated.replace(KroneckerDelta, around_the_box) if self.lattice.sides else stated,
            )

        reason = since(text, test, equation, after=[self.green, *after])
        return reason.gives(self.transformed(*self.site), right, True)

    def linear_equations(self, solution: Deduction) -> Deduction:
        """Those of the strengths, which they define."""

        def inserted(*place: Expr) -> Expr:
            place = tuple(map(abs, place)) if self.site == (p,) else place
            return solution.right.xreplace(dict(zip(self.site, place, strict=True)))

        def even(*place: Expr) -> Expr:
            return GreenName(*(forwards(place) if all(x.is_number for x in place) else place))

        sides = (
            self.transform(x).replace(self.transformed, inserted).replace(GreenName, even)
            for x in self.defects.right
        )
        text = "Insert #2 into #1. That leaves one linear equation"
        text += " for each strength:" if len(self._sources) > 1 else " for the strength:"
        reason = by(text, lambda x, _: Tuple(*map(self.transform, x)), self.defects, solution)
        return reason.gives(self.strengths, [*sides])


def _unless_empty(summand: Expr, *limits: Tuple) -> Expr:
    return summand if summand == 0 else sympy.Sum(summand, *limits)
