"""One result: its expression, its numbers, its range, its LaTeX and its steps."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
import sympy
from sympy import Expr, Symbol

from ..derivations.conditions import first_objection
from ..derivations.core import nodes
from ..derivations.core.derivation import Derivation, SmallParameter, Step, Unavailable, equation
from ..derivations.front.moments import for_a_rough_start
from ..derivations.network.nodes import OfHabitat
from ..derivations.registry import Definition
from ..models.problem import Problem
from ..numeric.formula import cached_formula
from ..support.inputs import failing_as
from ..support.notebook import task
from ..typeset import equations, terminal, text
from ..typeset.equations import WIDTH, Latex, Steps
from .function import Function
from .validity import RangeWarning, Violation, in_words, is_met

AWAY_FROM_WALLS = "; at sites that have no wall within reach"
ON_A_RING = "; with indices and deltas taken around a box that is wider than any event"
ON_A_NETWORK = "; on a network in which no edge leads from a site to itself"
DIGITS_OF_A_FORMULA, DIGITS_OF_A_SOLVER, DIGITS_OF_A_HABITAT = 6, 4, 10
MOST_DISPLAYED, DISPLAYED_OF_MORE = 40, 5  # equations of a system
NO_FORMULA = "No formula was found, so its numbers come from solving the equations shown."
NO_FORMULA_OF_A_WAVE = (
    "No formula was found, so its numbers come from the travelling wave $U$ of the mean field on "
    "the lattice, whose equations are in its derivation."
)
NO_FORMULA_OF_A_CHAIN = (
    r"No formula was found, so its numbers come from the master equation. Its generator is $Q$, "
    r"which on the transient states is $-A$, and its start is $\mathbf{P}(0)$."
)


def needs(small: SmallParameter) -> str:
    return rf"Needs ${small.symbol} \le {small.limit:g}$: {small.meaning}."


def _is_met_by_the_model(condition: sympy.Basic, problem: Problem) -> bool:
    values = {x: np.asarray(float(y)) for x, y in problem.numbers(condition).items()}
    try:
        return is_met(condition, values)
    except ValueError:  # the start leads to no state, which a call will say
        return False


def _entries(expression: Expr) -> list[Expr]:
    return (
        list(expression) if isinstance(expression, sympy.Tuple | sympy.MatrixBase) else [expression]
    )


def _with_digits(expression: Expr) -> Expr:
    """With a number for each coefficient of a habitat that has all its values."""
    numbers = {}
    for node in (x for x in expression.atoms(OfHabitat) if not x.free_symbols):
        with suppress(ValueError), task("solving the equation of the pairs"):  # a call says why not
            numbers[node] = sympy.Float(float(cached_formula(node)({})), DIGITS_OF_A_HABITAT)
    return expression.xreplace(numbers)


def _gives_way(derivation: Derivation, problem: Problem) -> bool:
    """Whether the model's own values show that another formula is the one that applies."""
    return any(_is_met_by_the_model(x, problem) for x in derivation.unless if x != sympy.true)


class Result:
    """A formula or an equation that was derived from a model's rates.

    A result comes from a :class:`~fwsym.Theory`, and is not built directly. Call it with keyword
    arguments to get numbers. Outside its range of validity it still gives the formula's value,
    with a :class:`~fwsym.RangeWarning`.

    Attributes
    ----------
    name : str
        The name by which the theory and the command line know it.
    title : str
        What it is, in a few words.
    kind : str
        Its status, which is "exact", "asymptotic" or "approximate".
    observable : str
        The variable of a run that it predicts, such as "width". It is empty if there is none.
    quoted : str
        What in it is taken from the literature, with the source. It is empty if all is derived.

    Examples
    --------
    >>> import fwsym
    >>> width = fwsym.derive(fwsym.IslandModel())["width"]
    >>> width.kind, width.arguments, width.neutral_point
    ('exact', ('N', 'm', 't'), {'s': 0})
    >>> width(N=20, m=0.2, t=[10, 1000]).round(5)
    array([0.58037, 1.62135])
    """

    def __init__(
        self, name: str, definition: Definition, problem: Problem, origin: Callable[[], "Result"]
    ) -> None:
        self._origin = origin  # a call that gives it again, and can be pickled
        self.name, self.title, self.kind = name, definition.title, definition.kind
        self.definition, self.problem, self.observable = definition, problem, definition.observable
        self.lettering, neutrality = problem.model.lettering, definition.neutrality
        with (
            task(f"deriving {definition.name}"),
            failing_as("the algebra could not be finished for these rates"),
        ):
            subject = problem.subject_of(definition)
            found = definition(subject)
            is_rough = problem.initial and subject is problem.front
            first = for_a_rough_start(found) if is_rough else found
            # It shows the formula for the model's values, but a call may have other values.
            self.subject, self.derivation = subject, first
            while _gives_way(self.derivation, problem):
                self.subject = self.derivation.otherwise
                self.derivation = definition(self.subject)
            self._point = neutrality.point(subject) if neutrality else None
        self.quoted = definition.quoted or found.quoted
        if self.derivation.expr.has(sympy.zoo, sympy.nan) and sympy.true not in found.unless:
            raise Unavailable("the algebra divides by zero for these rates")
        self.function = Function(name, definition, problem, subject, first, self._point)

    def __reduce__(self) -> tuple[Any, ...]:
        """It is derived again where it is unpickled."""
        return self._origin, ()

    def __call__(self, /, *, digits: Any = None, **arguments: Any) -> Any:
        """Evaluate the formula.

        Parameters
        ----------
        digits : int, optional
            Asks for mpmath numbers with this many correct digits, in the place of floats.
        **arguments : float or array_like
            Values for the names in :attr:`arguments`. They override the model's own values. The
            sites ``i`` and ``j`` take labels, or lists of them, and may be left out.

        Returns
        -------
        float, numpy.ndarray or xarray.DataArray
            The value. Arrays of arguments broadcast as they do in NumPy. A site that is left out
            becomes a dimension with the labels of all sites.

        Warns
        -----
        RangeWarning
            If any of the values lies outside the range in which the result holds.

        Examples
        --------
        >>> import fwsym
        >>> width = fwsym.derive(fwsym.IslandModel(m=0.2))["width_eq"]
        >>> width(N=[11, 21])
        array([1., 2.])
        """
        with task(f"evaluating {self.definition.name}"):
            value, violations = self.function.evaluate(arguments, digits)
        if violations:
            warnings.warn(f"{self.name} {in_words(violations)}.", RangeWarning, stacklevel=2)
        return value

    def why_misleading(self) -> Violation | None:
        """Why it is no guide to this population, though it may be true of its own limit."""
        reason = first_objection(self.definition.conditions, self.problem.facts, "misleads")
        return Violation(reason) if reason else None

    def objection(self) -> Violation | None:
        """The first condition that keeps it from predicting its observable at these values."""
        return next(iter(self.function.violations_at()), None) or self.why_misleading()

    @property
    def arguments(self) -> tuple[str, ...] | None:
        """The names that a call needs, or None for an equation, which has no number."""
        return self.function.arguments

    @property
    def small_parameters(self) -> tuple[SmallParameter, ...]:
        """The quantities that must be small for the result to hold, each with its limit."""
        return self.function.small_parameters

    @property
    def neutral_point(self) -> dict[str, Expr] | None:
        """The values without selection at which it holds or around which it expands, or None."""
        return None if self._point is None else {x.name: y for x, y in self._point.items()}

    @cached_property
    def holds(self) -> str:
        """Where the result holds, as a LaTeX sentence."""
        lettering = self.lettering
        shown = ", ".join(
            f"${' = '.join(equations.expression_latex(x, lettering) for x in pair)}$"
            for pair in (self._point or {}).items()
        )
        words, box = self.definition.holds, self.problem.box
        if self.definition.is_local and box is not None:
            words += AWAY_FROM_WALLS if box.walls else ON_A_RING
        if self.problem.rates.is_on_a_network and self.derivation.left.has(sympy.Pow):
            words += ON_A_NETWORK
        words = lettering.sentence(words)
        return words if shown in words else f"{words}; neutral at {shown}"

    @cached_property
    def _refusal(self) -> str:
        """Why the model's own values leave it without a value, if a formula shows that they do."""
        plain = ((x, why) for x, why in self.derivation.refusals if not x.has(nodes.Node))
        return next((why for x, why in plain if _is_met_by_the_model(x, self.problem)), "")

    @cached_property
    def _numbers(self) -> dict[Symbol, Expr]:
        """As many of the model's values as can be put in. At the others the formula reads 0/0."""
        if self._refusal and self.derivation.remark:  # or it would show a state that is none
            return {}
        sides = [
            self.derivation.expr,
            self.derivation.right,
            *(x.rhs for x in self.derivation.abbreviations),
        ]

        def are_finite(values: dict[Symbol, Expr]) -> bool:
            try:
                return not any(x.subs(values).has(sympy.nan, sympy.zoo) for x in sides)
            except (TypeError, ValueError):  # SymPy will not compare an infinity
                return False

        numbers = self.problem.numbers(*sides)
        if are_finite(numbers):
            return numbers
        kept: dict[Symbol, Expr] = {}
        for symbol, value in numbers.items():
            if are_finite(kept | {symbol: value}):
                kept[symbol] = value
        return kept

    @cached_property
    def expr(self) -> Expr:
        """The right side as a SymPy expression, with the model's values put in."""
        return _with_digits(self.derivation.expr.subs(self._numbers))

    @cached_property
    def steps(self) -> Steps:
        """The last steps to the result. Each has a ``text``, and an ``equation`` or None."""
        derivation, lettering = self.derivation, self.lettering
        argued = (Step(lettering.sentence(x.text), x.equation) for x in derivation.steps)
        final = Step("The result is", equation(derivation.left, derivation.right))
        return Steps(
            [*argued, final, *(Step("Here", x) for x in self.derivation.abbreviations)], lettering
        )

    def equations(self) -> list[sympy.Eq]:
        result = equation(self.derivation.left, self.derivation.right)
        shown = [
            equation(x.lhs, _with_digits(x.rhs.subs(self._numbers)))
            for x in (result, *self.derivation.abbreviations)
        ]
        left_in = self.problem.numbers(*(x.rhs for x in shown))
        return [*shown, *(equation(x, value) for x, value in left_in.items())]

    def latex(self, *, width: int = WIDTH) -> str:
        r"""Write the equation as LaTeX, followed by the definitions of its abbreviations.

        Parameters
        ----------
        width : int, default 64
            Roughly the number of characters after which a line is broken.

        Returns
        -------
        str
            Mathematics for a display environment, which needs only amsmath. As the value of a
            notebook's cell it shows without quotes, ready to copy.

        Examples
        --------
        >>> import fwsym
        >>> print(fwsym.derive(fwsym.IslandModel())["speed_weak"].latex())
        c = \frac{N m s}{2}
        """
        return Latex(equations.latex(*self.equations(), width=width, lettering=self.lettering))

    @cached_property
    def _remark(self) -> str:
        if self.derivation.expr.has(nodes.OfState, nodes.Threshold, nodes.Wave):
            return NO_FORMULA
        if self.derivation.expr.has(nodes.OfChain):
            return self.lettering.sentence(NO_FORMULA_OF_A_CHAIN)
        if self.derivation.expr.has(nodes.OfLatticeWave):
            return self.lettering.sentence(NO_FORMULA_OF_A_WAVE)
        # A letter that makes way for the user's gains braces, so the places are marked first.
        remarked = self.derivation.remarked
        words = self.lettering.sentence(self.derivation.remark.format(*"\0" * len(remarked)))
        for part in remarked:
            words = words.replace("\0", equations.expression_latex(part, self.lettering), 1)
        return words

    def caveats(self) -> list[str]:
        """LaTeX sentences on what it is for, on the range, and on what is quoted."""
        said = [*filter(None, [self._remark]), *map(needs, self.small_parameters)]
        return [*said, f"Quoted, not derived: {self.quoted}."] if self.quoted else said

    @cached_property
    def _at_own_values(self) -> tuple[str, list[str]]:
        """Its number as LaTeX if the formula does not show that, and what a call would warn of."""
        if self.arguments is None:
            return "", []
        if self._refusal and self.arguments:
            return "", [f"It has no value here: {self._refusal}."]
        try:
            with task(f"evaluating {self.definition.name}"):
                if self.arguments or all(x.is_Integer for x in _entries(self.expr)):
                    value, violations = None, self.function.violations_at()
                else:
                    value, violations = self.function.evaluate({}, None)
        except ValueError as refusal:
            is_refused = self.problem.values and not self.arguments
            return "", [f"It has no value here: {refusal}."] if is_refused else []
        is_solved = self.derivation.expr.has(nodes.Node) and not (
            self.definition.is_finite or self.definition.is_of_pairs
        )
        digits = DIGITS_OF_A_SOLVER if is_solved else DIGITS_OF_A_FORMULA
        number = "" if value is None else equations.number_latex(value, digits)
        return number, [f"At these values it {words}." for words in violations]

    def _value_latex(self) -> str:
        number = self._at_own_values[0]
        left = equations.expression_latex(self.derivation.left, self.lettering)
        return rf"{left} \approx {number}" if number else ""

    def _displayed(self) -> tuple[list[sympy.Eq], list[str]]:
        """Of a long system only the first equations, with a sentence that says so."""
        left, right = self.derivation.left, self.derivation.right
        if not isinstance(left, sympy.Tuple) or len(left) <= MOST_DISPLAYED:
            return self.equations(), []
        first = slice(DISPLAYED_OF_MORE)
        shown = equation(left[first], right[first].subs(self._numbers))
        return [shown], [
            f"These are the first of {len(left):,} equations, which its LaTeX has in full."
        ]

    def _usage(self) -> str:
        """How to go on from a display, in Markdown that reads as plain text too."""
        call = ", ".join(f"{x}=…" for x in self.arguments or ())
        numbers = "" if self.arguments is None else f"`result({call})` for its value, "
        return (
            f"Use {numbers}`result.latex()` for its LaTeX, `result.steps` for its last steps, "
            "and `theory.derivation(result)` for all of them."
        )

    def getdoc(self) -> str:
        """What IPython shows for `result?`."""
        parts = [self._usage().replace("`", ""), f"LaTeX:\n{self.latex()}", f"Steps:\n{self.steps}"]
        return "\n\n".join([repr(self), *parts])

    def __repr__(self) -> str:
        heading = text.plain(f"{self.name}: {self.title} ({self.kind}; {self.holds})")
        value = [terminal.from_latex(x) for x in [self._value_latex()] if x]
        shown, abridged = self._displayed()
        first, *where = (equations.plain(x, self.lettering, 4) for x in shown)
        said = (
            terminal.sentence(x) if x == self._remark else text.plain(x) for x in self.caveats()
        )
        notes = [*abridged, *said, *self._at_own_values[1]]
        return "\n    ".join([heading, *value, first, *(f"where {x}" for x in where), *notes])

    def _repr_markdown_(self) -> str:
        heading = text.markdown(f"**{self.title}** (*{self.kind}*; {self.holds})")
        value = self._value_latex()
        number = [f"$${value}$$", "That is the value of"] if value else []
        shown, abridged = self._displayed()
        source = equations.latex(*shown, lettering=self.lettering)
        notes = [
            *abridged,
            *map(text.markdown, self.caveats()),
            *map(text.literal_markdown, self._at_own_values[1]),
        ]
        more = text.folded("LaTeX and steps", source, self._usage())
        return "\n\n".join([heading, *number, f"$${source}$$", *notes, more])
