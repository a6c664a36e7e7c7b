"""The small parameters of the asymptotic and approximate results, and how small they must be."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

from sympy import Basic, Eq, Expr, Lambda, S, Tuple

from .algebra import with_signs
from .nodes import Notation, Term, legends
from .symbols import damped

SIMULATION = "a simulation (fwsym.run)"
Kind = Literal["exact", "asymptotic", "approximate"]


class Unavailable(ValueError):
    """The model has no such result; the message says why."""


@dataclass(frozen=True)
class Step:
    """A sentence, with mathematics between dollar signs, and the equation it leads to."""

    text: str
    equation: Basic | None = None


def equation(left: Expr | str, right: Expr) -> Eq:
    """An equation that stays as written. Text on the left is LaTeX."""
    return Eq(
        Notation(left) if isinstance(left, str) else left, with_signs(S(right)), evaluate=False
    )


def step(text: str, left: Expr | str | None = None, right: Expr | None = None) -> Step:
    return Step(text, None if left is None else equation(left, right))


@dataclass(frozen=True)
class SmallParameter:
    """A quantity that must be small for an asymptotic or approximate result to hold.

    Attributes
    ----------
    symbol, meaning : str
        Its letter, and what it is, in LaTeX.
    expr : sympy.Expr
        Its formula.
    limit : float
        The largest value at which a call does not warn.
    instead : str
        What to use beyond the limit.
    error : tuple of float or None
        Up to the limit it adds at most ``error[0] * value**error[1]`` to the relative error.
    symptom : str
        How the result fails beyond the limit.

    Examples
    --------
    >>> import fwsym
    >>> (x,) = fwsym.derive("island")["speed_weak"].small_parameters
    >>> x.symbol, x.limit
    ('x', 0.2)
    """

    symbol: str
    meaning: str
    expr: Expr
    limit: float
    instead: str
    error: tuple[float, float] | None = None
    symptom: str = ""


@dataclass(frozen=True)
class Derivation:
    """`left` = `right`, in which the equations of `where` define any abbreviations.

    Where a condition of `unless` is met the formula does not apply, and the result is derived
    again for the subject `otherwise`.
    """

    left: Expr
    right: Expr
    steps: tuple[Step, ...]
    where: tuple[Eq, ...] = ()
    refusals: tuple[tuple[Basic, str], ...] = ()  # conditions under which it has no value, and why
    quoted: str = ""  # as for a definition, where only some models need the quotation
    is_even: bool = True  # in p, and written for p ≥ 0
    is_table: bool = False  # its value has further axes, such as the species
    is_complex: bool = False  # its numbers are, even where its formula is real
    remark: str = ""  # LaTeX, with a place {} for each of the `remarked` expressions
    remarked: tuple[Basic, ...] = ()
    unless: tuple[Basic, ...] = ()
    otherwise: Any = None
    cautions: tuple[tuple[Expr, str], ...] = ()  # a call warns where one is not NaN, in these words

    @cached_property
    def expr(self) -> Expr:
        """The right side with its abbreviations written out."""
        expression = self.right
        for definition in self.where:
            left, right = definition.args
            if isinstance(left, Term):
                expression = expression.replace(left.func, Lambda(left.args, right))
            elif isinstance(left, Tuple):
                expression = expression.xreplace(dict(zip(left, right, strict=True)))
            else:
                expression = expression.xreplace({left: right})
        return expression

    @cached_property
    def abbreviations(self) -> list[Eq]:
        """Their definitions, and those of the names under which nodes are shown."""
        named = legends(Tuple(self.right, *(x.rhs for x in self.where)))
        named |= legends(Tuple(*named.values()))
        # Ω goes last, since the nodes' definitions hold it too.
        every = [*self.where, *map(equation, named, named.values())]
        return sorted(every, key=lambda x: x.lhs == damped)


def found(left: Expr | str, right: Expr, *steps: Step, where: tuple[Eq, ...] = ()) -> Derivation:
    result = equation(left, right)
    return Derivation(result.lhs, result.rhs, steps, where)


def system(equations: dict[Expr, Expr], *steps: Step) -> Derivation:
    """One equation, or several as a tuple on either side."""
    if len(equations) == 1:
        return found(*equations.popitem(), *steps)
    return found(Tuple(*equations), Tuple(*equations.values()), *steps)


Ranges = tuple[SmallParameter, ...]
