"""What the expansion in 1/N gives around a steady state that only numbers can find."""

from sympy import Expr

from .nodes import Measured


class OfState(Measured):
    """(`LinearNoise.packed`, *a site or a wave number)."""

    @property
    def shown_arguments(self) -> tuple[Expr, ...]:
        return ()


class SteadyStates(OfState):
    measure = "all_states"
    shown = r"\left\{N\mathbf{u} : \mathbf{f}(\mathbf{u}) = 0\right\}"


class SteadyState(OfState):
    measure = "counts"
    shown = r"N\mathbf{u}^*"


class Growth(OfState):
    measure = "growth"
    shown = r"\max \operatorname{Re} \operatorname{eig} J(k)"


class Instability(OfState):
    """It is 0, or else asking for it raises the reason why the state has no expansion."""

    measure = "instability"
    shown = r"\max_k \lambda(k)"


class Spectrum(OfState):
    measure = "spectrum"
    shown = r"\mathrm{root}\left[JS + SJ^\dagger + NQ = 0\right]"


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
