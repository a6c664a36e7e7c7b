"""Mathematical objects that SymPy lacks. They stay unevaluated, and each prints itself.

An `Unknown` is a quantity that an equation speaks of. Every other node is a number without a
closed form, which `fwsym.numeric` computes.
"""

from typing import Any, ClassVar, Protocol

from sympy import Expr, Function, S, Symbol, erfc, exp

from .symbols import Internal, t, total, u


class Typesetter(Protocol):
    """What a node needs of a LaTeX printer."""

    def show(self, expression: Any) -> str: ...
    def index(self, index: Expr) -> str: ...
    def power(self, base: Expr, exponent: Expr) -> str: ...
    def ours(self, latex: str) -> str: ...
    def field(self, name: str) -> str: ...


class Notation(Symbol):  # type: ignore[misc]
    """A quantity whose name is LaTeX. Only our own text may be used: it is not escaped."""

    __slots__ = ()


class Letter(Internal):
    """The same for a plain letter, which stands in a product as a parameter does."""

    __slots__ = ()


class Node(Function):  # type: ignore[misc]
    """Base of the functions below."""

    is_commutative = True
    is_enclosed: ClassVar[bool] = False  # in brackets of its own, which a power can follow

    def _eval_evalf(self, precision: int) -> None:
        return None

    def typeset(self, printer: Typesetter) -> str:
        raise NotImplementedError

    def bracketed(self) -> tuple[str, Expr, str] | None:
        """Its opening, its content and its closing, if a line may break within it."""
        return None

    def legend(self) -> dict[Expr, Expr]:
        """The definitions that a display of it needs."""
        return {}

    @property
    def shown_arguments(self) -> tuple[Expr, ...]:
        return tuple(self.args)


def legends(expression: Expr) -> dict[Expr, Expr]:
    """Those of all the nodes that a display of an expression shows."""
    is_node = isinstance(expression, Node)
    found = expression.legend() if is_node else {}
    for part in expression.shown_arguments if is_node else expression.args:
        found |= legends(part)
    return found


class Unknown(Node):
    """A quantity that an equation speaks of. An expression that holds one has no number."""


class Entry(Unknown):
    """Entry(name, *place): of a vector or a matrix. Places are counted from 0, and shown from 1."""

    def typeset(self, printer: Typesetter) -> str:
        place = ",".join(str(x + 1) for x in self.args[1:])
        return rf"\left[{printer.show(self.args[0])}\right]_{{{place}}}"


class Mean(Unknown):
    """⟨f⟩, the average over realisations."""

    is_enclosed = True

    def typeset(self, printer: Typesetter) -> str:
        return rf"\left\langle {printer.show(self.args[0])} \right\rangle"

    def bracketed(self) -> tuple[str, Expr, str]:
        return r"\Bigl\langle", self.args[0], r"\Bigr\rangle"


class Rate(Unknown):
    """d/dt of its argument."""

    def typeset(self, printer: Typesetter) -> str:
        d = printer.ours("d")
        return rf"\frac{{{d} {printer.show(self.args[0])}}}{{{d}t}}"


class FrontSum(Unknown):
    """A sum or a mean over all sites, with its offsets as subscripts."""

    letter: ClassVar[str]

    def typeset(self, printer: Typesetter) -> str:
        return f"{printer.ours(self.letter)}_{{{','.join(map(printer.index, self.args))}}}"


class Z(FrontSum):
    """Z(a, b, …) = Σ_i ⟨u_i u_{i+a} u_{i+b} …⟩ less its value on the sharp step, with u = n/N."""

    letter = "Z"


class Z_step(FrontSum):
    """Z(a, b, …) under the name it has where the front does not start as the step."""

    letter = r"Z^{\mathrm{step}}"


class H(FrontSum):
    """H(p) = Σ_i ⟨u_i (1 − u_{i+p}) + u_{i+p} (1 − u_i)⟩, which needs no subtraction.

    In a homogeneous population it is the mean over the sites.
    """

    letter = "H"


class Y(FrontSum):
    """H(p) under the name it has when a site holds one individual."""

    letter = "Y"


class H_hat(FrontSum):
    letter = r"\hat{H}"


class Y_hat(FrontSum):
    letter = r"\hat{Y}"


class H_steady(FrontSum):
    letter = r"H^{\infty}"


class Term(FrontSum):
    """A term of a sequence, which an abbreviation defines for every index."""


class Odds(Term):
    """Of a birth–death chain: the product of its rates of falling over those of rising."""

    letter = r"\rho"


class Scale(Term):
    """The scale function of a birth–death chain, which is the sum of its `Odds`."""

    letter = "S"


class Remainder(Unknown):
    """O(f): what a series leaves out."""

    def typeset(self, printer: Typesetter) -> str:
        return rf"\mathcal{{O}}\left({printer.show(self.args[0])}\right)"


class Weight(Unknown):
    """m(k), the chance that a parent comes from k sites away."""

    def typeset(self, printer: Typesetter) -> str:
        return f"m({printer.show(self.args[0])})"


class Chance(Unknown):
    """P(n), the chance of n mutants."""

    def typeset(self, printer: Typesetter) -> str:
        return f"P({printer.index(self.args[0])})"


def _changed(printer: Typesetter, changes: tuple[Expr, ...]) -> str:
    pairs = zip(changes[::2], changes[1::2], strict=True)
    return r",\ ".join(f"{printer.show(x)} {'+' if by > 0 else '-'} {abs(by)}" for x, by in pairs)


class Probability(Unknown):
    """Probability(count, change, …): that of the whole state, with these counts changed."""

    def typeset(self, printer: Typesetter) -> str:
        changes = _changed(printer, self.args) or r"\mathbf{n}"
        return rf"{printer.ours('P')}\left({changes}\right)"


class Partial(Unknown):
    """Partial(f, count, …): a derivative with respect to one or two counts."""

    def operator(self, printer: Typesetter) -> str:
        counts = [rf"\partial {printer.show(x)}" for x in dict.fromkeys(self.args[1:])]
        order = "^{2}" if self.args[2:] else ""
        return rf"\frac{{\partial{order}}}{{{' '.join(counts)}{'' if counts[1:] else order}}}"

    def typeset(self, printer: Typesetter) -> str:
        return rf"{self.operator(printer)}\left[{printer.show(self.args[0])}\right]"


class WhiteNoise(Unknown):
    """WhiteNoise(variance, number, *site): the root of that variance times a unit white noise."""

    def typeset(self, printer: Typesetter) -> str:
        noise = printer.ours(r"\eta") + f"_{{{','.join(map(printer.index, self.args[1:]))}}}"
        return rf"\sqrt{{{printer.show(self.args[0])}}}\, {noise}"


class Slope(Unknown):
    """Slope(f, order): a derivative with respect to the share u."""

    def typeset(self, printer: Typesetter) -> str:
        order, f = "" if self.args[1] == 1 else f"^{self.args[1]}", printer.show(self.args[0])
        return rf"\frac{{\partial{order}}}{{\partial u{order}}}\left[{f}\right]"


class Transition(Unknown):
    """Transition(count, change, count, change, …): the rate of the event with these changes."""

    def typeset(self, printer: Typesetter) -> str:
        return rf"{printer.ours('W')}\left({_changed(printer, self.args)}\right)"


class Measured(Node):
    """It prints as `shown`, since the equations beside it say what it is a property of."""

    measure: ClassVar[str]
    shown: ClassVar[str]

    def typeset(self, printer: Typesetter) -> str:
        return printer.ours(self.shown)

    def _sympystr(self, printer: Any) -> str:
        """The first argument packs those equations, and would fill a page."""
        symbols = ", ".join(sorted(map(printer.doprint, self.args[0].free_symbols)))
        equations = f"<equations in {symbols}>" if symbols else "<equations>"
        asked = (printer.doprint(x) for x in self.args[1:] if x.is_Atom)
        return f"{type(self).__name__}({', '.join([equations, *asked])})"


class InverseLaplace(Node):
    """InverseLaplace(Lambda(ω, F), t), for a function that starts from 0 at t = 0."""

    def typeset(self, printer: Typesetter) -> str:
        return rf"\mathcal{{L}}^{{-1}}\!\left[{printer.show(self.args[0].expr)}\right]"

    def bracketed(self) -> tuple[str, Expr, str]:
        return r"\mathcal{L}^{-1}\biggl[", self.args[0].expr, r"\biggr]"


class Fourier(Node):
    """Fourier(Lambda(y, f), p) = (1/π) ∫₀^π f(2 cos q − 2) cos(pq) dq."""

    def typeset(self, printer: Typesetter) -> str:
        integrand, site = self.args[0].expr, self.args[1]
        wave = "" if site == 0 else rf"\cos {'' if site == 1 else printer.power(site, S.One)} q"
        measure = printer.ours(r"\int_0^\pi \frac{dq}{\pi}\,")
        return f"{measure} {printer.power(integrand, S.One)} {wave}"


class Minimum(Node):
    """Minimum(Lambda(γ, f)): the least value of f over γ > 0."""

    def typeset(self, printer: Typesetter) -> str:
        return rf"\min_{{\gamma > 0}} {printer.power(self.args[0].expr, S.One)}"


class Wave(Node):
    """A property of the front that Lambda((u, u′, u″), ∂u/∂t) selects from a sharp start."""

    measure: ClassVar[str]

    def typeset(self, printer: Typesetter) -> str:
        law = rf"\partial_t {printer.show(u)} = {printer.show(self.args[0].expr)}"
        return rf"\mathrm{{{self.measure}}}\left[{law}\right]"


class WaveSpeed(Wave):
    measure = "speed"


class WaveWidth(Wave):
    """∫u(1 − u)dx."""

    measure = "width"


class WaveCore(Wave):
    """Its shortest length: of the whole, the middle or either end."""

    measure = "core"


class WavePushed(Wave):
    """1 if it outruns the linear speed, and 0 if it is pulled."""

    measure = "pushed"


class erfcx(Node):
    """exp(x²) erfc(x), kept whole because its factors overflow."""

    def _eval_rewrite_as_erfc(self, x: Any, **hints: Any) -> Any:
        return exp(x**2) * erfc(x)

    def _eval_evalf(self, precision: int) -> Any:
        return self.rewrite(erfc)._eval_evalf(precision)  # noqa: SLF001  (SymPy's protocol)

    def typeset(self, printer: Typesetter) -> str:
        return rf"\mathrm{{erfcx}}\left({printer.show(self.args[0])}\right)"


U = Notation(r"\langle U\rangle")
U_step = Notation(r"\langle U^{\mathrm{step}}\rangle")
kernel_transform = Notation(r"\hat{m}(k)")


class Eigenvalue(Node):
    """Eigenvalue(row, row, …): the largest real part among those of a matrix."""

    def typeset(self, printer: Typesetter) -> str:
        rows = (", ".join(map(printer.show, row)) for row in self.args)
        shown = ", ".join(rf"\left[{row}\right]" for row in rows)
        return rf"\mathrm{{eig}}\left({shown}\right)"


class Floquet(Node):
    """Floquet((Lambda((γ, t), rows), T), γ): how fast du/dt = A(γ, t) u grows, over the period T.

    For a single entry that is its mean.
    """

    def typeset(self, printer: Typesetter) -> str:
        relation, period = self.args[0]
        rows = relation.expr.xreplace({relation.variables[0]: self.args[1]})
        if len(rows) == 1:
            return rf"\overline{{{printer.show(rows[0][0])}}}"
        shown = ", ".join(rf"\left[{', '.join(map(printer.show, row))}\right]" for row in rows)
        return rf"\mathrm{{Floquet}}_{{{printer.show(period)}}}\left({shown}\right)"


class TipExcess(Measured):
    """((Lambda((t, densities), pairs), their largest values, T)): of a tip under periodic rates.

    Each pair is a species' drift and its linearisation. This is the most by which the first was
    found to exceed the second, over the largest of the second.
    """

    measure, shown = (
        "excess",
        r"\max\frac{\dot{u} - \dot{u}_{\mathrm{tip}}}{\max|\dot{u}_{\mathrm{tip}}|}",
    )


class OfTip(Measured):
    """(Lambda(γ, λ), the signs that γ may have): of the tip that grows, where λ/γ is stationary.

    With several species a third argument has the matrix, for each sign, whose eigenvalue λ is.
    """

    @property
    def shown_arguments(self) -> tuple[Expr, ...]:
        return tuple(self.args[:2])


class TipDecay(OfTip):
    measure, shown = "decay", r"\mathrm{root}[\gamma\lambda'(\gamma) = \lambda(\gamma)]"


class TipSpeed(OfTip):
    measure, shown = "speed", r"\frac{\lambda(\gamma_0)}{\gamma_0}"


class TipBend(OfTip):
    measure, shown = "bend", r"\frac{\lambda''(\gamma_0)}{\gamma_0}"


class OfLatticeWave(Measured):
    """Of the wave U that a step grows into. The one argument is from `LatticeSystem.packed`."""

    def __init_subclass__(cls, measure: str) -> None:
        super().__init_subclass__()
        cls.measure, cls.shown = measure, rf"\mathrm{{{measure}}}[U]"


class LatticeSpeed(OfLatticeWave, measure="speed"):
    """In sites per generation, and 0 if it is pinned."""


class LatticeClass(OfLatticeWave, measure="kind"):
    """0 if it is pulled, 1 if semi-pushed, and 2 if fully pushed."""


class LatticeSteepness(OfLatticeWave, measure="steepness"):
    """γ₊/γ₋, the two decay rates that the tip may have at the wave's speed."""


class LatticeDiffusion(OfLatticeWave, measure="projection"):
    """Σ rate·(w·jump)² in demes of one, where w is the adjoint zero mode."""


class LatticeNoise(OfLatticeWave, measure="noise"):
    """The size of a deme in which drift is as strong as growth and migration together."""


class LatticeHeight(OfLatticeWave, measure="height"):
    """The most individuals of the invader that a site holds, over N."""


class LatticeAnomaly(OfLatticeWave, measure="anomaly"):
    """The share of the speed that rests on the far tail of a species that the front outruns."""


class LatticeBarrier(OfLatticeWave, measure="barrier"):
    """The barrier between two sites over the front's diffusion, in demes of one."""


HIGHEST_BARRIER = 3  # beyond it a front diffuses over 20 times more slowly, and counts as pinned


class OfLabels(Measured):
    """(`Labels.packed`, *a position): of the adjoint mode of a neutral label, in demes of one."""

    def __init_subclass__(cls, measure: str) -> None:
        super().__init_subclass__()
        cls.measure = measure
        cls.shown = rf"\mathrm{{{measure.rpartition('_')[2]}}}[U]"

    @property
    def shown_arguments(self) -> tuple[Expr, ...]:
        return ()


class Surfing(OfLabels, measure="surfing"):
    """The mode itself, for each stage of the population."""


class LargestSurfing(OfLabels, measure="largest_surfing"):
    """The largest over the stages."""


class Ancestors(OfLabels, measure="ancestors"):
    """The mode times the wave."""


class DiversityLoss(OfLabels, measure="loss"):
    """Σ rate·(w·jump)² over the events and the sites, over f(1 − f)."""


class PatchFails(Measured):
    """(`LatticeSystem.packed`, a patch): 0, or else asking raises why the patch sends no wave."""

    shown = r"\mathrm{fails}[u(0)]"


class OfState(Measured):
    """(`LinearNoise.packed`, *what is asked for, such as a site or a wave number)."""

    @property
    def shown_arguments(self) -> tuple[Expr, ...]:
        return ()


class SteadyStates(OfState):
    measure = "all_states"
    shown = r"\left\{N\mathbf{u} : \mathbf{f}(\mathbf{u}) = 0\right\}"


class SteadyState(OfState):
    measure = "counts"
    shown = r"N\mathbf{u}^*"


class SteadyDensity(OfState):
    """Of the species with this number, in the state that the start reaches, stable or not."""

    measure = "density"

    def typeset(self, printer: Typesetter) -> str:
        return printer.ours(rf"\mathrm{{root}}_{{{self.args[1] + 1}}}\left[\mathbf{{f}} = 0\right]")


class Growth(OfState):
    measure = "growth"
    shown = r"\max \mathrm{Re}\, \mathrm{eig}\, J(k)"


class Instability(OfState):
    """It is 0, or else asking for it raises the reason why the state has no expansion."""

    measure = "instability"
    shown = r"\max_k \lambda(k)"


class Spectrum(OfState):
    measure = "spectrum"
    shown = r"\mathrm{root}\left[JS + SJ^\dagger + NQ = 0\right]"


class PowerSpectrum(OfState):
    measure = "power"
    shown = r"N (J + \mathrm{i}\omega)^{-1} Q\, (J^\dagger - \mathrm{i}\omega)^{-1}"


class Covariance(OfState):
    measure = "covariance"
    shown = r"\left\langle S(k)\, e^{-\mathrm{i}k \cdot p}\right\rangle_k"


class MeanShift(OfState):
    measure = "shift"
    shown = r"-J(0)^{-1}\left(\mathbf{g} + \frac{1}{2N}\,\mathbf{f}'' : C\right)"


class SelfDamping(OfState):
    measure = "self_damping"
    shown = r"\eta"


class RelativeVariance(OfState):
    measure = "relative_variance"
    shown = r"\chi"


class Critical(Unknown):
    """Critical(parameter, Str(kind)): the value of a parameter at a threshold."""

    def typeset(self, printer: Typesetter) -> str:
        return rf"{{{printer.show(self.args[0])}}}_{{\mathrm{{{self.args[1]}}}}}"


class Threshold(Measured):
    """(Lambda(parameter, `LinearNoise.packed`)): the least value at which a growth rate is 0."""

    @property
    def shown_arguments(self) -> tuple[Expr, ...]:
        return ()


class InvasionThreshold(Threshold):
    measure = "invasion"
    shown = r"\mathrm{root}\left[\max \mathrm{eig}\, J_{\mathrm{absent}}(0) = 0\right]"


class TuringThreshold(Threshold):
    measure = "turing"
    shown = r"\mathrm{root}\left[\max_{k \ne 0} \mathrm{Re}\, \mathrm{eig}\, J(k) = 0\right]"


class HopfThreshold(Threshold):
    measure = "hopf"
    shown = r"\mathrm{root}\left[\max \mathrm{Re}\, \mathrm{eig}\, J(0) = 0\right]"


class OfChain(Measured):
    """(`FinitePopulation.packed`, *`asked`): of the Markov chain on all the states of a box."""

    asked: ClassVar[tuple[Symbol, ...]] = ()
    by_species: ClassVar[bool] = True

    @property
    def shown_arguments(self) -> tuple[Expr, ...]:
        return ()


class FixationProbability(OfChain):
    measure = "fixation_probability"
    shown = r"\mathbf{P}(0)\, A^{-1} \mathbf{r}"


class FixationTime(OfChain):
    measure = "fixation_time"
    shown = r"\frac{\mathbf{P}(0)\, A^{-2} \mathbf{r}}{\mathbf{P}(0)\, A^{-1} \mathbf{r}}"


class AbsorptionTime(OfChain):
    measure, by_species = "absorption_time", False
    shown = r"\mathbf{P}(0)\, A^{-1} \mathbf{1}"


class DecayRate(OfChain):
    measure, by_species = "decay_rate", False
    shown = r"\min \mathrm{eig}\, A"


class Distribution(OfChain):
    measure, asked = "distribution", (total, t)
    shown = r"\mathbf{P}(0)\, e^{Qt}\, \mathbf{1}_{n_{\mathrm{tot}}}"


class StationaryDistribution(OfChain):
    measure, asked = "stationary_distribution", (total,)
    shown = r"\mathbf{P}(\infty)\, \mathbf{1}_{n_{\mathrm{tot}}}"


class TruncationError(Node):
    """TruncationError(a node of a chain): a bound on its relative error from a ceiling."""

    def typeset(self, printer: Typesetter) -> str:
        return printer.ours(r"\epsilon")
