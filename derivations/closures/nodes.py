"""A cumulant, and the numbers of a closed system, which `fwsym.numeric.closures` computes."""

from collections import Counter
from typing import Any

from sympy import Expr, Integer

from ..core.nodes import Measured, Typesetter, Unknown


class Cumulant(Unknown):
    """The joint cumulant of some counts."""

    is_enclosed = True

    def typeset(self, printer: Typesetter) -> str:
        factors = " ".join(
            printer.power(x, Integer(y)) for x, y in Counter[Expr](self.args).items()
        )
        return rf"\left\langle\left\langle {factors} \right\rangle\right\rangle"


class OfClosure(Measured):
    """(`ClosedPopulation.packed`, *what is asked for)."""

    @property
    def shown_arguments(self) -> tuple[Expr, ...]:
        return ()


class OfSolution(OfClosure):
    """(…, species, time). The time is infinite for the steady state."""

    def typeset(self, printer: Typesetter) -> str:
        rates = self.args[0][0].content.rates
        count = printer.show(rates.species[self.args[1]][rates.axes])
        quantity = (
            rf"\langle {count} \rangle" if self.measure == "mean" else rf"\mathrm{{Var}}\, {count}"
        )
        return rf"\mathrm{{solution}}\left[{quantity}\right]_{{{printer.show(self.args[2])}}}"


class SolvedMean(OfSolution):
    measure = "mean"


class SolvedVariance(OfSolution):
    measure = "variance"


class FirstFault(OfClosure):
    """(…, kind, time): when the solution first takes an impossible value; NaN if not by then."""


class RingError(OfClosure):
    """(…, time): the relative error from a ring in the place of a larger habitat; NaN if slight."""


class ClosureThreshold(OfClosure):
    """(…): the population is packed with the parameter, which is none of its symbols."""


class InvasionThreshold(ClosureThreshold):
    measure, shown = "invasion", r"\mathrm{root}\left[\text{growth of a dilute population}\right]"


class PersistenceThreshold(ClosureThreshold):
    measure, shown = "persistence", r"\mathrm{end}\left[\text{stable steady state}\right]"


class Mismatch(OfClosure):
    """(node, formula): 0 where a formula has the value that is found numerically, and else 1."""

    def _sympystr(self, printer: Any) -> str:
        return f"Mismatch({printer.doprint(self.args[1])})"
