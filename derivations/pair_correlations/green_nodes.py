"""The values of a Green's function that have no closed form, as unevaluated nodes.

A `walk` is a tuple of the frequency Ω, the steps, and the sides of any box. The steps are rows of
an offset and its rate, for one of the two directions; or for a kernel, the symbol as a function
of y.
"""

import math
from typing import ClassVar

import sympy
from sympy import Expr, Lambda

from ..core.nodes import (
    FrontSum,
    InverseLaplace,
    Node,
    Notation,
    Typesetter,
    Unknown,
    kernel_transform,
)
from ..core.symbols import A, p, q, wave_numbers, y


class OverModes(Unknown):
    """OverModes(f, dimensions, sides): the mean of f over the wave numbers of a lattice."""

    def typeset(self, printer: Typesetter) -> str:
        body, dimensions, sides = self.args
        line = r"\int_{-\pi}^{\pi}\frac{dk}{2\pi}\,"
        mean = line if dimensions == 1 else r"\iint_{-\pi}^{\pi}\frac{dk\,dk'}{4\pi^2}\,"
        if sides:
            modes = (
                rf"{k} \in 2\pi\mathbf{{Z}}/{x}" for k, x in zip(("k", "k'"), sides, strict=False)
            )
            mean = rf"\frac{{1}}{{{math.prod(sides)}}}\sum_{{{', '.join(modes)}}}"
        return f"{printer.ours(mean)} {printer.power(body, sympy.S.One)}"


class GreenName(FrontSum):
    letter = "G"


class PotentialName(GreenName):
    letter = "a"


class MeanPotentialName(GreenName):
    letter = r"\bar{a}"

    def typeset(self, printer: Typesetter) -> str:
        return printer.ours(self.letter)


def loss_rate(steps: Expr) -> Expr:
    """The rate at which the steps damp a mode."""
    k = wave_numbers[0]
    if isinstance(steps, Lambda):
        bend = -4 * sympy.sin(k / 2) ** 2
        return -steps.expr.xreplace({A: 2 * (kernel_transform - 1) / y}).xreplace({y: bend})
    angles = ((sum(map(sympy.Mul, offset, wave_numbers)), rate) for *offset, rate in steps)
    return sympy.Add(*(4 * rate * sympy.sin(x / 2) ** 2 for x, rate in angles))


class OfWalk(Node):
    """(walk, *site). It prints as its `name`, which its legend defines."""

    name: ClassVar[type[GreenName]]

    @property
    def named(self) -> GreenName:
        return self.name(*self.args[1:])

    def typeset(self, printer: Typesetter) -> str:
        return self.named.typeset(printer)

    def _over_modes(self, top: Expr) -> Expr:
        frequency, steps, sides = self.args[0]
        return OverModes(top / (frequency + loss_rate(steps)), len(self.args) - 1, sides)

    @property
    def _anywhere(self) -> tuple[tuple[Expr, ...], Expr]:
        site = (p, q)[: len(self.args) - 1]
        return site, sympy.cos(sum(map(sympy.Mul, site, wave_numbers)))


class Green(OfWalk):
    """The Green's function G, the transform of the chance that the walk is at the site."""

    name = GreenName

    def legend(self) -> dict[Expr, Expr]:
        site, mode = self._anywhere
        if all(x == 0 for x in self.args[1:]):
            return {self.named: self._over_modes(sympy.S.One)}
        return {self.name(*site): self._over_modes(mode)}


class Potential(OfWalk):
    """G at the origin less G at the site. It stays finite as Ω → 0."""

    name = PotentialName

    def legend(self) -> dict[Expr, Expr]:
        site, mode = self._anywhere
        return {self.name(*site): self._over_modes(1 - mode)}


class MeanPotential(OfWalk):
    """Over all the sites of a box."""

    name = MeanPotentialName

    def legend(self) -> dict[Expr, Expr]:
        frequency, _, sides = self.args[0]
        return {self.named: self._over_modes(sympy.S.One) - 1 / (math.prod(sides) * frequency)}


class Cutoff(Node):
    """Cutoff(steps): the Λ for which the plane's G tends to ln(Λ/Ω)/4πσ² at the origin."""

    def typeset(self, printer: Typesetter) -> str:
        return printer.ours(r"\lim_{\Omega \to 0} \Omega\, e^{4\pi\sigma^2 G_{0,0}(\Omega)}")


class DecayRate(Node):
    """DecayRate(walk): the γ by which the unbounded Green's function falls along i."""

    @property
    def condition(self) -> Expr:
        frequency, steps, _ = self.args[0]
        return frequency + loss_rate(steps)

    def typeset(self, printer: Typesetter) -> str:
        is_plane = self.condition.has(wave_numbers[1])
        sign = r"\max_{\mathrm{Im}\, k'}\min" if is_plane else r"\min"
        least = printer.ours(sign + r"\left\{\left|\mathrm{Im}\, k\right| :")
        return rf"{least} {printer.show(self.condition)} = 0\right\}}"


class SlowestRate(Node):
    """SlowestRate(Lambda(Ω, F)): minus the pole nearest 0 of the transform of a positive decay."""

    def typeset(self, printer: Typesetter) -> str:
        return rf"{self.bracketed()[0]} {printer.show(self.args[0].expr)} \biggr]"

    def bracketed(self) -> tuple[str, Expr, str]:
        return r"\mathrm{rate}\biggl[", self.args[0].expr, r"\biggr]"


class Relaxation(InverseLaplace):
    """Relaxation(Lambda(ω, F), t, f(0), b, rate): an inverse that need not start from 0.

    F may have simple poles at 0 and −b, and is otherwise regular to the right of −rate. That
    changes no value, but lets a value that has decayed keep its digits.
    """

    @property
    def shown_arguments(self) -> tuple[Expr, ...]:
        return tuple(self.args[:1])


class Solved(Node):
    """Solved(size, *entries) = w·M⁻¹v. The entries are w, and then each row of M with its v.

    It prints as w·x, and its legend has the equations for x.
    """

    def _parts(self) -> tuple[tuple[Expr, ...], list[tuple[Expr, ...]]]:
        size, entries = int(self.args[0]), self.args[1:]
        firsts = range(size, len(entries), size + 1)
        return entries[:size], [entries[x : x + size + 1] for x in firsts]

    def _combined(self, factors: tuple[Expr, ...]) -> Expr:
        unknowns = (Notation(f"x_{{{number + 1}}}") for number in range(int(self.args[0])))
        return sympy.Add(*map(sympy.Mul, factors, unknowns))

    def bracketed(self) -> tuple[str, Expr, str]:
        return r"\Bigl(", self._combined(self._parts()[0]), r"\Bigr)"

    def typeset(self, printer: Typesetter) -> str:
        return rf"\left({printer.show(self.bracketed()[1])}\right)"

    def legend(self) -> dict[Expr, Expr]:
        """Each left side prints as 0, but is a key of its own."""
        rows = enumerate(self._parts()[1])
        return {Notation("0" + " " * number): self._combined(x) - x[-1] for number, x in rows}
