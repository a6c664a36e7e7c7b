"""The built-in models, with and without mutation. A parameter that is left out stays symbolic."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from sympy import Symbol

from ..derivations.core.symbols import i, n
from ..derivations.process import moran
from ..derivations.process.events import Event
from ..derivations.process.validation import RESERVED
from ..support.inputs import ANY, NOT_NEGATIVE, RANGES, Range
from .kernel_weights import KernelWeights
from .lattice import LatticeModel
from .model import Model


class MoranModel(Model):
    def with_mutation(self, rate: float | Symbol, back: float | Symbol | None = None) -> Model:
        """Add mutation in both directions.

        Parameters
        ----------
        rate : float or sympy.Symbol
            The rate at which each wild type turns into a mutant. A number becomes the value of the
            parameter ``nu``, and a symbol keeps its name.
        back : float or sympy.Symbol, optional
            The rate at which each mutant turns back, which as a number becomes ``nu_back``. By
            default it is the same as `rate`.

        Returns
        -------
        model
            A new model with these two further events.

        Examples
        --------
        >>> import fwsym
        >>> stones = fwsym.IslandModel(N=20, m=0.2, s=0).with_mutation(0.001)
        >>> round(fwsym.derive(stones)["heterozygosity_eq"](p=0), 7)
        0.1748322
        """
        return with_mutation(self, rate, back)


class IslandModel(MoranModel):
    """A line of Moran demes, between which offspring migrate: a stepping-stone model.

    Each individual dies once a generation, and is replaced by the offspring of another. The name
    is that of the source paper. This is not Wright's island model, in which every deme exchanges
    migrants with every other. A parameter that is left out stays symbolic.

    Parameters
    ----------
    N : int, optional
        The number of haploid individuals in a deme.
    m : float, optional
        The probability that a parent lives in one of the two neighbouring demes, up to 1.
    s : float, optional
        The selection coefficient, above −1. Mutants have the fitness 1 + s.

    Examples
    --------
    >>> import fwsym
    >>> fwsym.IslandModel(m=0.2).subs(N=20).parameters
    {'N': 20, 'm': 0.2, 's': None}
    """

    topic, names = "island", ("N", "m", "s")
    rates, hand_written_engine = moran.ISLAND, "island"

    def __init__(
        self, *, N: int | None = None, m: float | None = None, s: float | None = None
    ) -> None:
        super().__init__(N=N, m=m, s=s)

    def deme_size(self) -> int:
        return int(self.required("N")[0])


class GeometricModel(MoranModel):
    """A line with one individual on each site, and a geometric dispersal kernel.

    A parameter that is left out stays symbolic.

    Parameters
    ----------
    lam : float, optional
        A parent lives k ≠ 0 sites away with a probability in proportion to ``lam**abs(k)``. It is
        at least 0 and below 1, and 0 means nearest neighbours.
    s : float, optional
        The selection coefficient, above −1. Mutants have the fitness 1 + s.

    Examples
    --------
    >>> import fwsym
    >>> round(fwsym.derive(fwsym.GeometricModel(lam=0.5))["deme_size"](), 6)
    5.0
    """

    topic, names = "geometric", ("lam", "s")
    rates, hand_written_engine = moran.GEOMETRIC, "dispersal"

    def __init__(self, *, lam: float | None = None, s: float | None = None) -> None:
        super().__init__(lam=lam, s=s)

    def dispersal(self) -> tuple[tuple[float, ...], float]:
        (lam,) = self.required("lam")
        return tuple(lam**k for k in range(32 if lam else 1)), lam


class KernelModel(MoranModel):
    """A line with one individual on each site, and any symmetric dispersal kernel.

    Parameters
    ----------
    kernel : Kernel, optional
        The distribution of the distance to a parent. Without one, the kernel stays symbolic.
    s : float, optional
        The selection coefficient, above −1. Mutants have the fitness 1 + s.

    Examples
    --------
    >>> import fwsym
    >>> model = fwsym.KernelModel(fwsym.Kernel.uniform(3), s=0.003)
    >>> round(fwsym.derive(model)["speed_weak"](), 6)
    0.007
    """

    topic, names = "kernel", ("s",)
    rates, hand_written_engine = moran.ANY_KERNEL, "dispersal"

    def __init__(self, kernel: KernelWeights | None = None, *, s: float | None = None) -> None:
        if kernel is not None and not isinstance(kernel, KernelWeights):
            raise ValueError(
                f"kernel must be a fwsym.Kernel, such as Kernel([3, 2, 1]), not {kernel!r}"
            )
        self.kernel = kernel
        super().__init__(s=s)

    def shown_arguments(self) -> list[str]:
        values = super().shown_arguments()
        return values if self.kernel is None else [repr(self.kernel), *values]


class SfkppModel(Model):
    """The stochastic Fisher–KPP equation, ∂u/∂t = D u″ + a u(1 − u) + √(b u(1 − u)) η.

    Here η is unit white noise in Itô's sense. The island model corresponds to D = m/2, a = s,
    b = 2/N and dx = 1. A parameter that is left out stays symbolic.

    Parameters
    ----------
    D : float, optional
        The diffusion coefficient.
    a : float, optional
        The growth rate of rare mutants.
    b : float, optional
        The strength of genetic drift.
    dx : float, optional
        The simulation's step in space. By default it is 1 or D/b, whichever is less.
    dt : float, optional
        The simulation's step in time. The default keeps the error of the steady width near 0.1%.

    Examples
    --------
    >>> import fwsym
    >>> fwsym.derive(fwsym.SfkppModel())["width_eq"].expr
    2*D/b
    """

    topic, names = "sfkpp", ("D", "a", "b", "dx", "dt")
    rates = moran.ISLAND  # its theory is what is left of theirs
    hand_written_engine, has_counts = "sfkpp", False

    def __init__(
        self,
        *,
        D: float | None = None,
        a: float | None = None,
        b: float | None = None,
        dx: float | None = None,
        dt: float | None = None,
    ) -> None:
        super().__init__(D=D, a=a, b=b, dx=dx, dt=dt)

    def require_values(self) -> None:
        self.required("D", "a", "b")

    def initial_counts(self, initial: Sequence[int]) -> tuple[int, ...]:
        if len(ANY.row("initial", initial)):
            raise ValueError("SFKPP has no counts, so it always starts from the sharp front")
        return ()

    def equations_latex(self) -> list[str]:
        return [r"\partial_t u = D\,\partial_x^2 u + a\,u(1 - u) + \sqrt{b\,u(1 - u)}\;\eta"]


class MutatingKernel(Model):
    """The `base` copies from a kernel, and each individual flips at the two rates of `flips`."""

    def __init__(self, base: Model, events: tuple[Event, ...], flips: list[Symbol]) -> None:
        self.base, self.flips = base.symbolic(), [x.name for x in flips]
        self.rates, self.kernel = replace(base.rates, events=events), base.kernel
        super().__init__()

    @property
    def ranges(self) -> dict[str, Range]:
        return {x: RANGES[x] for x in self.base.names} | dict.fromkeys(self.flips, NOT_NEGATIVE)

    @property
    def without_mutation(self) -> Model:
        return self.base.subs({x: self.values.get(x) for x in self.base.names})

    def dispersal(self) -> tuple[tuple[float, ...], float]:
        return self.without_mutation.dispersal()

    def mutation_rates(self) -> list[float]:
        return self.required(*self.flips)

    def __repr__(self) -> str:
        shown = (
            f"{float(self.values[x]):.12g}" if x in self.values else x
            for x in dict.fromkeys(self.flips)
        )
        return f"{self.without_mutation!r}.with_mutation({', '.join(shown)})"


def with_mutation(model: Model, rate: Any, back: Any) -> Model:
    """A number becomes the value of the parameter nu or nu_back."""
    flips, values = [], dict(model.values)
    for name, given in {"nu": rate, "nu_back": back}.items():
        if isinstance(given, Symbol):
            flips.append(given)
        elif given is not None or name == "nu":
            NOT_NEGATIVE.number("a rate of mutation", given)
            flips.append(Symbol(name, nonnegative=True))
            values[name] = given
    names = [x.name for x in flips]
    if set(names) & {*RESERVED, *model.names} or (len(set(names)) < len(names) and rate != back):
        raise ValueError(f"a rate of mutation needs a symbol of its own, and not {names[-1]}")
    gain, loss, size = flips[0], flips[-1], model.rates.size
    events = (
        *model.rates.events,
        Event(gain * (size - n[i]), {n[i]: +1}),
        Event(loss * n[i], {n[i]: -1}),
    )
    if model.rates.kernel:
        return MutatingKernel(model, events, [gain, loss]).subs(values)
    return LatticeModel(events=events, capacity=size).subs(values)


MODELS: dict[str, type[Model]] = {
    x.topic: x for x in (IslandModel, GeometricModel, KernelModel, SfkppModel)
}
