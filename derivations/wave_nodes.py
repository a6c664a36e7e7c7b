"""Properties of a tip and of a lattice's travelling wave, which only numbers can give."""

from .nodes import Measured, Node, Typesetter


class Eigenvalue(Node):
    """Eigenvalue(row, row, …): the largest real part among those of a matrix."""

    def typeset(self, printer: Typesetter) -> str:
        rows = (", ".join(map(printer.show, row)) for row in self.args)
        shown = ", ".join(rf"\left[{row}\right]" for row in rows)
        return rf"\operatorname{{eig}}\left({shown}\right)"


class OfTip(Measured):
    """(Lambda(γ, λ), the signs that γ may have): of the tip that grows, where λ/γ is stationary."""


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
