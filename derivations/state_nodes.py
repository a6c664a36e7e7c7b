"""What the expansion in 1/N gives around a steady state that only numbers can find."""

from typing import ClassVar

from sympy import Expr

from .nodes import Node, Typesetter


class OfState(Node):
    """(`LinearNoise.packed`, *a site or a wave number). The steps beside it define its name."""

    measure: ClassVar[str]
    shown: ClassVar[str]
    words: ClassVar[str]

    @property
    def shown_arguments(self) -> tuple[Expr, ...]:
        return ()

    def typeset(self, printer: Typesetter) -> str:
        return printer.ours(self.shown)


class SteadyStates(OfState):
    measure, words = "all_states", "each N u with f(u) = 0, its fastest growth, and where that is"
    shown = r"\left\{N\mathbf{u} : \mathbf{f}(\mathbf{u}) = 0\right\}"


class SteadyState(OfState):
    measure, words = "counts", "N u* with f(u*) = 0"
    shown = r"N\mathbf{u}^*"


class Growth(OfState):
    measure, words = "growth", "the largest real part of an eigenvalue of J(k)"
    shown = r"\max \operatorname{Re} \operatorname{eig} J(k)"


class Instability(OfState):
    """It is 0, or else asking for it raises the reason why the state has no expansion."""

    measure, words = "instability", "the fastest growth, if above 0"
    shown = r"\max_k \lambda(k)"


class Spectrum(OfState):
    measure, words = "spectrum", "the S with J S + S J† + N Q = 0"
    shown = r"\mathrm{root}\left[JS + SJ^\dagger + NQ = 0\right]"


class Covariance(OfState):
    measure, words = "covariance", "the mean over the wave numbers of S(k) exp(-i k p)"
    shown = r"\left\langle S(k)\, e^{-\mathrm{i}k \cdot p}\right\rangle_k"


class MeanShift(OfState):
    measure, words = "shift", "-J(0)⁻¹ (g + f″:C/2N)"
    shown = r"-J(0)^{-1}\left(\mathbf{g} + \frac{1}{2N}\,\mathbf{f}'' : C\right)"


class SelfDamping(OfState):
    measure, words = "self_damping", "η"
    shown = r"\eta"


class RelativeVariance(OfState):
    measure, words = "relative_variance", "χ"
    shown = r"\chi"
