"""Compares a printed equation with its derived counterpart."""

from dataclasses import dataclass

import sympy
from sympy import Expr, Sum

from ...derivations.core.algebra import cancelled, with_signs
from ...derivations.core.derivation import equation
from ...derivations.core.nodes import Mean, Slope, Weight, Z
from ...derivations.core.symbols import i, jump, s, u
from ...derivations.front.moments import marked
from ...derivations.pair_correlations.sums import canonical, lattice_sum
from ...derivations.process.moran import ANY_KERNEL, ISLAND
from ...typeset import equations, text
from .counterparts import Counterpart
from .printed import Printed, place

VERDICTS = (
    "confirmed",
    "identity",
    "corrected",
    "repeated",
    "convention",
    "not claimed",
    "definition",
)


@dataclass(frozen=True)
class Finding:
    """What the audit found for one equation of the source paper.

    Attributes
    ----------
    label : str
        The equation's label in the preprint's source.
    verdict : str
        "confirmed", "identity", "corrected", "repeated", "convention", "not claimed" or
        "definition".
    printed, derived : sympy.Expr or None
        The right side as the paper has it, and as fwsym derives it.
    remark : str
        An explanation, in LaTeX.
    witness : str
        Where the two differ, both values at one point, in LaTeX.

    Examples
    --------
    >>> import fwsym
    >>> fwsym.audit()["eq:Beq"].derived
    m*(N - 1)/2
    """

    label: str
    verdict: str
    left: str
    printed: Expr | None = None
    derived: Expr | None = None
    remark: str = ""
    witness: str = ""
    typed: bool = False  # `derived` is typed in as well

    @property
    def number(self) -> str:
        """Its number in the preprint, or that of its neighbour."""
        return place(self.label)

    @property
    def sides(self) -> dict[str, Expr]:
        first = "extended" if self.verdict == "not claimed" else "printed"
        return {first: self.printed, "expected" if self.typed else "derived": self.derived}

    def latex(self, *, width: int = equations.WIDTH) -> str:
        r"""Write the printed equation above the derived one, or for a definition what it defines.

        Parameters
        ----------
        width : int, default 64
            Roughly the number of characters after which a line is broken.

        Returns
        -------
        str
            Mathematics for a display environment.

        Examples
        --------
        >>> import fwsym
        >>> print(fwsym.audit()["eq:Beq"].latex())
        \begin{aligned}
        \text{printed:}\quad ...
        \text{derived:}\quad ...
        \end{aligned}
        """
        if self.printed is None:
            return rf"\text{{{self.left}}}"
        sides = {word: equation(self.left, side) for word, side in self.sides.items()}
        return equations.Latex(equations.labelled(sides, width))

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
    names = (equations.expression_latex(_as_shown(x, counterpart)) for x in used)
    at = ", ".join(f"${name} = {float(point[x]):g}$" for name, x in zip(names, used, strict=True))
    first = "printed" if counterpart.claimed else "extended"
    second = "expected" if counterpart.typed else "derived"
    return (
        f"{f'At {at}: {first}' if at else first.capitalize()} ${shown[0]}$, {second} ${shown[1]}$."
    )


def _as_shown(expression: Expr, counterpart: Counterpart) -> Expr:
    return marked(expression) if counterpart.rough else expression


def _verdict(printed: Expr, counterpart: Counterpart) -> str:
    if _agree(printed, counterpart):
        return "identity" if counterpart.typed else "confirmed"
    if counterpart.convention and _agree(counterpart.convention(printed), counterpart):
        return "convention"
    if not counterpart.claimed:
        return "not claimed"
    return "repeated" if counterpart.repeats else "corrected"


def compare(printed: Printed, counterpart: Counterpart | None) -> Finding:
    if printed.right is None or counterpart is None:
        return Finding(printed.label, "definition", printed.left)
    right, verdict = printed.right, _verdict(printed.right, counterpart)
    witness = "" if verdict in ("confirmed", "identity") else _witness(right, counterpart)
    if witness and right.has(Sum) and not counterpart.derived.has(Sum):
        right = sympy.factor(_summed(right, counterpart))
    shown, derived = (_as_shown(x, counterpart) for x in (right, counterpart.derived))
    remark, typed = counterpart.remark, counterpart.typed
    return Finding(printed.label, verdict, printed.left, shown, derived, remark, witness, typed)
