"""Results that users add. Each keeps the conditions of the results that it is built from."""

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, get_args

import sympy
from sympy import Expr, Symbol

from ..derivations.conditions import NEUTRAL, Condition
from ..derivations.core.deduction import Reason
from ..derivations.core.derivation import (
    SIMULATION,
    Derivation,
    Kind,
    SmallParameter,
    Step,
    Unavailable,
    equation,
)
from ..derivations.core.nodes import Notation
from ..derivations.core.symbols import omega, p, q, t, z
from ..derivations.pair_correlations.neutral_point import described
from ..derivations.process.events import as_expression
from ..derivations.process.floats import as_fractions
from ..derivations.registry import RESULTS, Definition
from ..derivations.steps.conclusions import conclusion
from ..models.model import Model, require_model
from ..models.problem import Problem
from ..support.inputs import POSITIVE, unknown_name, with_cure
from ..typeset.text import literal_latex, literal_math
from .function import with_root_apart
from .result import Result

UserFunction = Callable[[Any], Any]
MARKUP = "\\{}$&#^~*`[]|<>\n"
TYPED_IN = "a formula that the user has registered"
LEFT_SIDE_ARGUMENTS = (p, q, t, omega)
# The variables of a run that are numbers, or functions of the time and the separation.
PREDICTABLE = (
    *("displacement", "variance", "width", "Z", "Y", "heterozygosity"),
    *("total", "survival", "fixation", "speed", "mean_width"),
)


class _Ingredient:
    """A result as a user's function sees it: its calls give formulas, and are remembered."""

    def __init__(self, result: Result, recipe: "_Recipe") -> None:
        self._result, self._recipe = result, recipe

    def __call__(self, /, **arguments: Any) -> Expr:
        return self._recipe.use(self._result, arguments)

    @property
    def expr(self) -> Expr:
        return self()


@dataclass
class _Recipe(Mapping[str, _Ingredient]):
    """The theory that a user's function is given, and the conditions of all that it has used."""

    theory: Any
    used: list[Result] = field(default_factory=list)
    conditions: list[Condition] = field(default_factory=list)
    small: list[SmallParameter] = field(default_factory=list)
    refusals: list[tuple[sympy.Basic, str]] = field(default_factory=list)
    positive: list[Symbol] = field(default_factory=list)
    root: Expr = z

    def __getitem__(self, name: str) -> _Ingredient:
        return _Ingredient(self.theory[name], self)

    def __contains__(self, name: object) -> bool:
        return name in self.theory

    def __iter__(self) -> Iterator[str]:
        return (x for x in self.theory.definitions if x in self.theory)

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def use(self, result: Result, arguments: dict[str, Any]) -> Expr:
        function, definition = result.function, result.definition
        given = {
            symbol: as_fractions(as_expression(f"the argument {symbol}", value))
            for symbol, value in function.by_symbol(arguments).items()
        }
        if function.derivation.is_even and p in given:
            given[p] = abs(given[p])

        def at(expression: Any) -> Any:
            return expression.subs(given, simultaneous=True)

        point = function.point or {}
        is_set_neutral = definition.is_neutral and all(
            x in given and given[x] == at(value) for x, value in point.items()
        )
        if definition.is_neutral and not is_set_neutral and given.keys() & point.keys():
            raise ValueError(
                f"{result.name} is the neutral result, and holds at {described(point)}"
            )
        self.used.append(result)
        self.conditions += [
            x for x in definition.conditions if not (is_set_neutral and x is definition.neutrality)
        ]
        self.small += [replace(x, expr=at(x.expr)) for x in definition.small(function.subject)]
        derivation = function.in_one_piece
        self.refusals += [(at(x), why) for x, why in derivation.refusals]
        for x in definition.positive:
            if at(x).is_number:
                POSITIVE.number(f"for {result.name}, {x}", at(x))
            self.positive += [at(x)] if at(x).is_Symbol else []
        body, root = map(at, with_root_apart(derivation))
        if body.has(z) and self.root == z:
            self.root = root
        return body if root == self.root else body.xreplace({z: root})


@dataclass(frozen=True)
class UserDefinition(Definition):
    """Its `derive` is the user's function, which takes a theory and gives an expression."""

    limits: tuple[tuple[Expr, float], ...] = ()
    under_way: set[int] = field(default_factory=set, compare=False)

    @property
    def needs_a_lattice(self) -> bool:
        return False  # the results that it is built from will say

    def in_theory(self, theory: Any) -> Definition:
        recipe = _Recipe(theory)
        if id(theory) in self.under_way:
            raise Unavailable("it is built from itself")
        self.under_way.add(id(theory))
        try:
            right = as_fractions(as_expression("what it returns", self.derive(recipe)))
        except Exception as error:  # one faulty function must not break the rest of a theory
            raise Unavailable(f"its function failed: {with_cure(error)}") from error
        finally:
            self.under_way.discard(id(theory))
        right = _in_our_symbols(right, theory.problem, recipe)
        small = (*dict.fromkeys(recipe.small), *self._own_ranges(theory.problem, recipe))
        shown = right.free_symbols | set(theory.problem.rates.parameters)
        for x in small:
            if lost := (x.expr.free_symbols & set(LEFT_SIDE_ARGUMENTS)) - shown - {omega}:
                raise Unavailable(
                    f"its range depends on {lost.pop()}, which its formula lacks; give that in the "
                    "call of the result that it is built from"
                )
        derivation = self._derivation(right, recipe)
        # The strictest neutrality comes first, and is the one that counts.
        conditions = sorted(recipe.conditions, key=lambda x: x.name != NEUTRAL.name)
        quoted = dict.fromkeys(x.quoted for x in recipe.used if x.quoted)
        return Definition(
            self.name,
            lambda subject: derivation,
            self.title,
            max([self.kind, *(x.kind for x in recipe.used)], key=get_args(Kind).index),
            self.holds,
            tuple(dict.fromkeys(conditions)),
            small=lambda subject: small,
            quoted="; ".join(quoted) if recipe.used else TYPED_IN,
            positive=tuple(recipe.positive),
            arguments=tuple(x for x in (p, t) if right.has(x)),
            observable=self.observable,
            explain=lambda subject: _built_from(recipe, derivation),
        )

    def _own_ranges(self, problem: Problem, recipe: _Recipe) -> Iterator[SmallParameter]:
        for number, (formula, limit) in enumerate(self.limits, 1):
            size = abs(_in_our_symbols(formula, problem, recipe))
            meaning = f"the size of {literal_latex(str(formula))}"
            yield SmallParameter(
                rf"\epsilon_{number}", meaning, size, limit, SIMULATION, (1.0, 1.0)
            )

    def _derivation(self, right: Expr, recipe: _Recipe) -> Derivation:
        names = ", ".join(dict.fromkeys(literal_latex(x.definition.name) for x in recipe.used))
        origin = (
            f"The user has built this from {names}." if names else "The user has typed this in."
        )
        used = [x.function.in_one_piece for x in recipe.used]
        return Derivation(
            Notation(literal_math(self.name)),
            right,
            (Step(origin),),
            (equation(z, recipe.root),) if right.has(z) and recipe.root != z else (),
            tuple(recipe.refusals),
            is_even=bool(used) and all(x.is_even for x in used),
            is_table=any(x.is_table for x in used),
        )


def _built_from(recipe: _Recipe, derivation: Derivation) -> Reason:
    """Its ingredients have derivations, but what the user makes of them is a definition."""
    used = (conclusion(x.definition, x.subject) for x in recipe.used)
    return Reason(derivation.steps[0].text, context=tuple(used))


def _in_our_symbols(formula: Expr, problem: Problem, recipe: _Recipe) -> Expr:
    """A user's symbols stand for those of the same name, which may differ in what they assume."""
    known = {x.name: x for x in (*LEFT_SIDE_ARGUMENTS, *problem.rates.parameters)}
    inherited = sympy.Tuple(z, *(x.function.in_one_piece.expr for x in recipe.used)).free_symbols
    theirs = sorted(formula.free_symbols - inherited, key=str)
    if foreign := [x for x in theirs if str(x) not in known]:
        raise Unavailable(f"its formula holds {foreign[0]}, which is no parameter of this model")
    return formula.xreplace({x: known[str(x)] for x in theirs})


def plain_words(what: str, words: object) -> str:
    """A user's text as LaTeX that prints it."""
    if not isinstance(words, str) or not words.strip():
        raise ValueError(f"{what} must be a few words, not {words!r}")
    if marks := [x for x in words if x in MARKUP]:
        raise ValueError(f"{what} must be plain words, without {marks[0]!r}")
    return literal_latex(words)


def _is_built_in(name: str) -> bool:
    own = (x.name for x in RESULTS.values() if not isinstance(x, UserDefinition))
    return name in own


def registering(
    name: str,
    title: str,
    kind: Kind,
    holds: str,
    observable: str,
    small: Mapping[Expr, float] | None,
    model: Model | None,
) -> Callable[[UserFunction], UserFunction]:
    """The decorator of `Theory.register`, once its arguments are known to be valid."""
    if not isinstance(name, str) or not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{,59}", name):
        raise ValueError(f"a result's name must be one word, such as 'half_width', not {name!r}")
    if _is_built_in(name):
        raise ValueError(f"{name!r} is a built-in result; choose another name")
    if kind not in get_args(Kind):
        raise unknown_name("kind", kind, get_args(Kind))
    if observable != "" and observable not in PREDICTABLE:
        raise unknown_name("observable", observable, PREDICTABLE)
    if not isinstance(small, Mapping | None):
        raise ValueError(
            f"small must map formulas to limits, as {{N * s: 0.1}} does, not {small!r}"
        )
    limits = tuple(
        (as_expression("a small parameter", x), POSITIVE.number(f"the limit of {x}", limit))
        for x, limit in (small or {}).items()
    )
    conditions: tuple[Condition, ...] = ()
    if model is not None:
        rates = require_model(model).rates
        if not model.has_counts:
            raise ValueError("a result can be added only to a model that has counts")
        reason = "unknown result {name!r} for this model: it was registered for other rates"
        conditions = (Condition("the same rates", lambda x: x.rates == rates, reason, "unlisted"),)
    words = plain_words("title", title), plain_words("holds", holds)

    def register(function: UserFunction) -> UserFunction:
        if not callable(function):
            raise ValueError(f"register decorates a function of a theory, not {function!r}")
        RESULTS[name] = UserDefinition(
            name,
            function,
            words[0],
            kind,
            words[1],
            conditions,
            observable=observable,
            limits=limits,
        )
        return function

    return register


def unregister(name: str) -> None:
    added = [x for x, definition in RESULTS.items() if isinstance(definition, UserDefinition)]
    if name not in added:
        raise unknown_name("result of yours", name, added)
    del RESULTS[name]
