"""Compares a printed equation with its derived counterpart."""

from dataclasses import dataclass

import sympy
from sympy import Expr, Sum

from ..derivations.algebra import cancelled, with_signs
from ..derivations.lattice_sums import canonical, lattice_sum
from ..derivations.models import ANY_KERNEL, ISLAND
from ..derivations.nodes import Mean, Slope, Weight, Z
from ..derivations.result import equation
from ..derivations.symbols import i, jump, s, u
from ..typeset import equations, text
from .counterparts import Counterpart
from .printed import Printed


@dataclass(frozen=True)
class Finding:
    """`verdict` is confirmed, corrected, convention or definition. `witness` is LaTeX."""

    label: str
    verdict: str
    left: str
    printed: Expr | None = None
    derived: Expr | None = None
    remark: str = ""
    witness: str = ""

    def latex(self, *, width: int = equations.WIDTH) -> str:
        """The printed form above the derived one; or for a definition, what it defines."""
        if self.printed is None:
            return rf"\text{{{self.left}}}"
        sides = {"printed": self.printed, "derived": self.derived}
        return equations.labelled({x: equation(self.left, sides[x]) for x in sides}, width)

    def _repr_markdown_(self) -> str:
        return f"$$\n{self.latex()}\n$$\n\n" + text.markdown(f"{self.remark} {self.witness}")


def _summed(expression: Expr, counterpart: Counterpart) -> Expr:
    """Sums over sites carried out, and sums over a kernel reduced to their even summand."""
    rates = ANY_KERNEL if counterpart.individuals else ISLAND

    def settle(summand: Expr, limits: sympy.Tuple) -> Expr:
        if limits[0] == i:
            return lattice_sum(rates, summand).value
        if limits[1].is_infinite:
            term = summand.replace(Weight, lambda _: 1)
            both = (term + term.subs(jump, -jump)) / 2
            return Weight(jump) * both.replace(Z, lambda *shifts: canonical([0, *shifts]))
        number, rest = sympy.factor(summand).as_coeff_Mul()
        return number * Sum(rest, limits)

    def linear(inner: Expr, order: Expr) -> Expr:
        number, rest = sympy.factor(inner).as_coeff_Mul()
        return number * Slope(rest, order)

    plain = expression.replace(Mean, lambda x: x).replace(Sum, settle).replace(Slope, linear)
    plain = plain.subs(counterpart.given)
    return rates.reduce(plain) if plain.has(sympy.Indexed) else plain


def _parts(expression: Expr) -> tuple[Expr, ...]:
    return expression.args if isinstance(expression, sympy.Tuple) else (expression,)


def _agree(printed: Expr, counterpart: Counterpart) -> bool:
    positive, odds = sympy.Dummy(positive=True), sympy.Dummy(positive=True)
    for left, right in zip(_parts(printed), _parts(counterpart.derived), strict=True):
        gap = with_signs(_summed(left, counterpart) - _summed(right, counterpart))
        # Roots are compared where the mean field has a wave, and for 0 < u < 1.
        if (
            cancelled(gap) != 0
            and sympy.simplify(gap.subs({s: positive, u: odds / (1 + odds)})) != 0
        ):
            return False
    return True


def _witness(printed: Expr, counterpart: Counterpart) -> str:
    point, shown = counterpart.witness, []
    for side in (printed, counterpart.derived):
        values = (
            _summed(x, counterpart).xreplace(point).doit().xreplace(point) for x in _parts(side)
        )
        listed = ", ".join(f"{float(value):.6g}" for value in values)
        shown.append(f"({listed})" if "," in listed else listed)
    sides = sympy.Tuple(
        *(_summed(x, counterpart) for side in (printed, counterpart.derived) for x in _parts(side))
    )
    used = [x for x in point if sides.has(x) or sides.has(Sum)]
    at = ", ".join(f"${equations.expression_latex(x)} = {float(point[x]):g}$" for x in used)
    return f"{f'At {at}: printed' if at else 'Printed'} ${shown[0]}$, derived ${shown[1]}$."


def compare(printed: Printed, counterpart: Counterpart | None) -> Finding:
    if printed.right is None or counterpart is None:
        return Finding(printed.label, "definition", printed.left)
    right, convention = printed.right, counterpart.convention
    if _agree(right, counterpart):
        verdict, witness = "confirmed", ""
    else:
        verdict = (
            "convention" if convention and _agree(convention(right), counterpart) else "corrected"
        )
        witness = _witness(right, counterpart)
    if right.has(Sum) and not counterpart.derived.has(Sum) and verdict != "confirmed":
        right = sympy.factor(_summed(right, counterpart))
    return Finding(
        printed.label,
        verdict,
        printed.left,
        right,
        counterpart.derived,
        counterpart.remark,
        witness,
    )
