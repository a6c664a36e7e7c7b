"""`derive`, and the `Theory` that holds all results of a problem."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from numbers import Integral
from typing import Any

import sympy

from ..derivations.catalogue import TOPICS, general_results
from ..derivations.closures import results as closure_results
from ..derivations.closures.population import ClosedPopulation
from ..derivations.closures.registry import Quantity, Rule
from ..derivations.conditions import FINITE_HABITAT, NEEDS_A_LATTICE, first_objection
from ..derivations.core.derivation import Kind, Unavailable
from ..derivations.core.nodes import Mean, Rate
from ..derivations.core.symbols import p, q
from ..derivations.finite import absorption
from ..derivations.front import moments, neutral
from ..derivations.homogeneous import coarsening
from ..derivations.linear_noise import thresholds
from ..derivations.registry import RESULTS, Definition, Topic, with_forcing_whole
from ..derivations.steps import front as front_steps
from ..derivations.steps import linear_noise as linear_noise_steps
from ..derivations.steps import process as process_steps
from ..derivations.steps import sums
from ..models.built_in import MODELS
from ..models.habitats import Habitat
from ..models.model import BareRates, Model
from ..models.problem import Problem
from ..models.starts import Mixed, Start, ends_of
from ..support.inputs import ANY, InternalError, UnknownName, unknown_name, whole_from
from ..support.notebook import task
from ..typeset import text
from . import closures, user_results
from .derivation import WholeDerivation
from .result import Result
from .suggestions import unknown_result
from .user_results import UserFunction


def _is_offset(value: Any) -> bool:
    if not isinstance(value, sympy.Expr):
        return isinstance(value, Integral) and not isinstance(value, bool)
    return bool(value.is_integer) and all(value.diff(x).is_Integer for x in value.free_symbols)


class Theory(Mapping[str, Result]):
    """A model's results by name, each derived when it is first asked for.

    A theory comes from :func:`derive`, and is not built directly. It is a read-only mapping from
    names to :class:`Result` objects, and printing it lists them. In a notebook, Tab completes a
    name within the brackets.

    Examples
    --------
    >>> import fwsym
    >>> theory = fwsym.derive(fwsym.IslandModel(), habitat=fwsym.Box(10))
    >>> "mean_equation" in theory, "width" in theory
    (True, False)
    >>> theory.unavailable["width"]
    'the theory of a front needs the unbounded line, and not a box'
    """

    def __init__(self, problem: Problem, topic: Topic | None = None) -> None:
        # With a topic, it has only the results of that section of the paper.
        model, facts = problem.model, problem.facts
        own = topic or TOPICS.get(model.topic)
        definitions = dict(own.definitions) if own else {}
        if topic is None and model.has_counts:
            general = general_results(facts.has_unlike_sites)
            definitions |= {x: y for x, y in general.items() if x not in definitions}
        self.problem, self._topic, self._prefix = problem, own, f"{own.name}." if own else ""
        self._only_topic = topic.name if topic else ""
        self.definitions = {x: y for x, y in definitions.items() if y.is_listed_for(facts)}
        if FINITE_HABITAT.holds(facts) and topic is None and model.has_counts:
            self.definitions.setdefault("decay_rate", absorption.decay_rate)
        self._found: dict[str, Result | str] = {}
        self.internal_errors: set[str] = set()  # of the results that are unavailable by our fault
        if problem.is_homogeneous:
            problem.homogeneous  # noqa: B018  (refuses a start's frequencies at once)

    def __reduce__(self) -> tuple[Any, ...]:
        """Its results are derived again where it is unpickled."""
        return _unpickled, (self.problem, self._only_topic)

    def _attempt(self, name: str) -> Result | str:
        """The result, or the reason why there is none."""
        if name not in self._found:
            found = self._derived(name, self.definitions[name])
            if self.definitions[name] is coarsening.decay_rate and self.problem.habitat:
                found = self._decay_rate(found)
            self._found[name] = found
        return self._found[name]

    def _derived(self, name: str, definition: Definition) -> Result | str:
        again = partial(self.__getitem__, name)
        try:
            with task(f"deriving {name}"):
                return first_objection(definition.conditions, self.problem.facts) or Result(
                    self._prefix + name, definition.in_theory(self), self.problem, again
                )
        except (Unavailable, InternalError) as reason:
            if isinstance(reason, InternalError):
                self.internal_errors.add(name)
            return str(reason)

    def _decay_rate(self, of_pairs: Result | str) -> Result | str:
        """Without selection the pairs give it in a box of any size. Otherwise the chain must."""
        if isinstance(of_pairs, Result):
            is_selected = bool(of_pairs.function.violations_at())
            if not is_selected or not self.problem.has_small_absorbing_chain:
                return of_pairs
        of_chain = self._derived("decay_rate", absorption.decay_rate)
        if isinstance(of_chain, str):
            return of_pairs
        self.definitions["decay_rate"] = absorption.decay_rate
        return of_chain

    def _require(self, name: str) -> None:
        """For a result made to order, which needs what this one needs."""
        if self.problem.is_on_a_graph:
            raise Unavailable(self.why_not(name))
        if name in self.definitions and isinstance(reason := self._attempt(name), str):
            raise Unavailable(f"this model has no such result: {reason}")

    def why_not(self, name: str) -> str:
        """Why it lacks a result that other problems have. It is empty if there is no reason."""
        if name in self.definitions:
            found = self._attempt(name)
            return f"this model has no {name!r}: {found}" if isinstance(found, str) else ""
        if self.problem.is_on_a_graph and name in RESULTS and RESULTS[name].needs_a_lattice:
            return NEEDS_A_LATTICE.format(name=name)
        conditions = RESULTS[name].conditions if name in RESULTS else ()
        return (first_objection(conditions, self.problem.facts, "unlisted") or "").format(name=name)

    def __getitem__(self, name: str) -> Result:
        if name not in self.definitions:
            raise UnknownName(x) if (x := self.why_not(name)) else unknown_result(name, self)
        found = self._attempt(name)
        if isinstance(found, str):
            # For a result beyond its topic, a built-in model has always raised a KeyError.
            is_beyond = self._topic and name not in self._topic.definitions
            kind = (
                UnknownName
                if is_beyond and not self.definitions[name].is_homogeneous
                else Unavailable
            )
            raise kind(self.why_not(name))
        return found

    def __contains__(self, name: object) -> bool:
        return name in self.definitions and isinstance(self._attempt(str(name)), Result)

    def get(self, name: str, default: Any = None) -> Any:
        found = self._attempt(name) if name in self.definitions else ""
        return default if isinstance(found, str) else found

    def __iter__(self) -> Iterator[str]:
        return (name for name in self.definitions if name in self)

    def _ipython_key_completions_(self) -> list[str]:
        """Tab must answer at once, so a name that only its derivation would rule out is offered."""
        facts = self.problem.facts
        return [
            name
            for name, x in self.definitions.items()
            if not isinstance(self._found.get(name) or first_objection(x.conditions, facts), str)
        ]

    def __len__(self) -> int:
        return sum(1 for _ in self)

    @property
    def unavailable(self) -> dict[str, str]:
        """The names of the results that this model lacks, each with the reason."""
        attempts = {}
        with task("deriving every result") as progress:
            for done, name in enumerate(self.definitions):
                progress.update(done / len(self.definitions), progress.label)
                attempts[name] = self._attempt(name)
        return {name: reason for name, reason in attempts.items() if isinstance(reason, str)}

    def predicting(self, observable: str) -> list[str]:
        """The names of the results for a variable of a run, whether or not the model has them."""
        order = dict.fromkeys([*general_results(), *self.definitions])
        found = ((name, self.definitions.get(name)) for name in order)
        return [name for name, x in found if x and x.observable == observable]

    def replacing(self, **changes: Any) -> "Theory":
        """The theory of the same problem with another model, start or habitat."""
        return Theory(replace(self.problem, **changes))

    @staticmethod
    def register(
        name: str,
        *,
        title: str,
        kind: Kind,
        holds: str,
        observable: str = "",
        small: Mapping[sympy.Expr, float] | None = None,
        model: Model | None = None,
    ) -> Callable[[UserFunction], UserFunction]:
        """Add a result of your own to the theories that are derived from now on.

        This interface is provisional, and may change in a later version.

        It decorates a function that takes a theory and returns a SymPy expression. Within that
        function, calling one of the theory's results gives its formula with the call's arguments
        put in. Your result keeps the conditions of every result that it is built from.

        Parameters
        ----------
        name : str
            A word that no built-in result has. To register it again replaces your result.
        title : str
            What it is, in plain words.
        kind : {"exact", "asymptotic", "approximate"}
            Its status.
        holds : str
            Where it holds, in plain words.
        observable : str, optional
            The variable of a run that it predicts. `plot`, `speed` and `check` then find it.
        small : dict, optional
            Maps each further small parameter, as a formula, to its largest value. Each is taken
            as a bound on the relative error.
        model : model, optional
            If given, only models with the same rates have the result.

        Returns
        -------
        callable
            The decorator, which returns your function unchanged.

        Examples
        --------
        >>> import fwsym
        >>> @fwsym.Theory.register("half_width", title="Half the width", kind="exact",
        ...                        holds="without selection, at infinite time")
        ... def half_width(theory):
        ...     return theory["width_eq"]() / 2
        >>> fwsym.derive(fwsym.IslandModel())["half_width"].expr
        m*(N - 1)/4
        >>> fwsym.Theory.unregister("half_width")
        """
        return user_results.registering(name, title, kind, holds, observable, small, model)

    @staticmethod
    def unregister(name: str) -> None:
        """Remove a result that `register` added. This interface is provisional.

        Parameters
        ----------
        name : str
            The name under which it was added.

        Examples
        --------
        >>> import fwsym
        >>> words = {"title": "One", "kind": "exact", "holds": "always"}
        >>> one = fwsym.Theory.register("one", **words)(lambda theory: 1)
        >>> fwsym.Theory.unregister("one")
        >>> "one" in fwsym.derive(fwsym.IslandModel())
        False
        """
        user_results.unregister(name)

    @staticmethod
    def register_closure(
        name: str, *, closes: Quantity, order: int, assumption: str
    ) -> Callable[[Rule], Rule]:
        """Add a closure of your own, for :meth:`closure`. This interface is provisional.

        It decorates a rule that gives a quantity for many factors from those for fewer. The rule
        takes the list of the factors, the function ``known``, and the order. ``known(some)`` is the
        quantity for at most `order` of the factors. The rule may add, multiply and divide what is
        known, and take its powers.

        Parameters
        ----------
        name : str
            A word that no built-in closure has. To register it again replaces your closure.
        closes : {"moments", "cumulants", "probabilities"}
            The quantity. For moments and cumulants the factors are counts. Probabilities are for
            sites of one individual, and each factor says that its site is in some state.
        order : int
            The most factors that are kept.
        assumption : str
            What the closure takes to be true, in plain words.

        Returns
        -------
        callable
            The decorator, which returns your function unchanged.

        Examples
        --------
        >>> import fwsym
        >>> @fwsym.Theory.register_closure("poisson", closes="cumulants", order=1,
        ...                                assumption="the counts are independent and Poisson")
        ... def poisson(factors, known, order):
        ...     return known(factors[:1]) if len(set(factors)) == 1 else 0
        >>> from fwsym.symbols import N, i, n
        >>> crowded = fwsym.LatticeModel(up=n[i], down=n[i] ** 2 / N, scale=N)
        >>> fwsym.derive(crowded).closure("poisson")["mean_eq"].expr
        N - 1
        >>> fwsym.Theory.unregister_closure("poisson")
        """
        return closures.registering(name, closes, order, assumption)

    @staticmethod
    def unregister_closure(name: str) -> None:
        """Remove a closure that `register_closure` added. This interface is provisional.

        Parameters
        ----------
        name : str
            The name under which it was added.

        Examples
        --------
        >>> import fwsym
        >>> words = {"closes": "cumulants", "order": 2, "assumption": "nothing is skewed"}
        >>> rule = fwsym.Theory.register_closure("mine", **words)(lambda *given: 0)
        >>> fwsym.Theory.unregister_closure("mine")
        """
        closures.unregister(name)

    def closure(self, name: str, *, order: int | None = None) -> "Theory":
        """Close the hierarchy of a homogeneous population's moments, by an approximation.

        Nothing bounds a closure's error. :func:`compare_closures` measures it.

        Parameters
        ----------
        name : {"mean_field", "pair", "cluster", "normal", "lognormal"}
            "pair" and "cluster" are for sites of one individual, and "normal" and "lognormal" for
            demes. It may also be a closure that you have registered.
        order : int, optional
            The number of sites in a cluster, which is 3 by default; or the highest order of the
            cumulants that the normal closure keeps, which is 2 by default.

        Returns
        -------
        Theory
            It has the closed ``equations``; the ``mean`` and the ``variance`` of a site's count in
            time; and their steady values ``mean_eq`` and ``variance_eq``. Its ``unknowns`` are
            those of the equations, and its ``thresholds`` are "invasion" and "persistence".

        Examples
        --------
        >>> import fwsym
        >>> theory = fwsym.derive(fwsym.gallery.contact_process.model, start=fwsym.Mixed(0.5))
        >>> pairs = theory.closure("pair")
        >>> pairs["mean_eq"].expr, round(pairs["mean"](b=4, t=1), 5)
        ((b - 2)/(b - 1), 0.62717)
        >>> theory.closure("cluster", order=3).thresholds("b")["invasion"].expr
        1 + sqrt(2)
        """
        population = closures.closed_population(self.problem, name, order)
        population.require_fit()
        return Closed(self.problem, population)

    def moment_equation(self, f: sympy.Expr) -> Result:
        """Derive the exact equation for the mean of any polynomial in the counts.

        Parameters
        ----------
        f : sympy.Expr
            A polynomial such as ``n[i] * n[j]**2``. On the line the sites ``i``, ``j`` and ``k``
            are arbitrary, and may coincide.

        Returns
        -------
        Result
            The equation for d⟨f⟩/dt.

        Examples
        --------
        >>> import fwsym
        >>> from fwsym.symbols import i, n, s
        >>> theory = fwsym.derive(fwsym.IslandModel())
        >>> theory.moment_equation(n[i]).expr.subs(s, 0)
        m*Mean(n[i + 1] + n[i - 1] - 2*n[i])/2
        """
        if not isinstance(f, sympy.Expr):
            raise ValueError(f"f must be a SymPy polynomial such as n[i] * n[j], not {f!r}")
        definition = Definition(
            "moment_equation",
            with_forcing_whole(lambda front: moments.local_equation(front.rates, f)),
            "Local moment",
            "exact",
            moments.ALWAYS,
            explain=lambda front: process_steps.of_moments(
                front.rates, process_steps.events(front.rates), Rate(Mean(f))
            ),
        )
        return Result(definition.name, definition, self.problem, partial(self.moment_equation, f))

    def sum_equation(self, *offsets: Any) -> Result:
        """Derive the exact equation for a moment that is summed over a front.

        Parameters
        ----------
        *offsets : int or sympy.Expr
            The offsets a, b, … in the sum of ⟨u[i] u[i + a] u[i + b] …⟩ over i, where u = n/N.
            Each is a whole number, or holds ``p`` or ``q`` from :mod:`fwsym.symbols`.

        Returns
        -------
        Result
            The equation for the rate of change of that sum.

        Examples
        --------
        >>> import fwsym
        >>> from fwsym.symbols import s
        >>> fwsym.derive(fwsym.IslandModel()).sum_equation(3).expr.subs(s, 0)
        m*(Z(2) - 2*Z(3) + Z(4))
        """
        if not all(map(_is_offset, offsets)):
            raise ValueError(f"offsets must be whole numbers, p or q, not {offsets!r}")
        self._require("Z_equation_general")
        shifts = tuple(map(sympy.S, offsets))
        signed = ", ".join(x.name for x in (p, q) if sympy.Tuple(*shifts).has(x))
        definition = Definition(
            "sum_equation",
            lambda front: moments.sum_equation(front.rates, shifts),
            "Summed moment",
            "exact",
            moments.FROM_SHARP + (rf", for ${signed} \ge 0$" if signed else ""),
            explain=lambda front: sums.summed(
                front.rates, process_steps.events(front.rates), shifts
            ),
        )
        return Result(
            definition.name, definition, self.problem, partial(self.sum_equation, *offsets)
        )

    def long_time(self, name: str, *, order: int) -> Result:
        """Expand a quantity of the neutral front at long times, to any order.

        Parameters
        ----------
        name : {"Z", "Y", "width", "variance"}
            The quantity.
        order : int
            The last term kept has the relative order t^(−order/2). It may be at most 9.

        Returns
        -------
        Result
            The expansion, with the range in which it holds.

        Examples
        --------
        >>> import fwsym
        >>> fwsym.derive(fwsym.IslandModel()).long_time("variance", order=0).expr
        m*t
        """
        if name not in neutral.EXPANDABLE or "width_long_time" not in self.definitions:
            raise unknown_name(
                "neutral quantity", name, set(neutral.EXPANDABLE) & set(self.definitions)
            )
        self._require("offset" if order != 0 else "width_eq")
        order = whole_from(0).whole("order", order)
        quantity = neutral.EXPANDABLE[name]
        definition = replace(
            neutral.Z_long_time,
            derive=lambda front: neutral.expansion(front, quantity, order),
            title=f"{self.definitions[name].title}: long times to order {order}",
            explain=partial(front_steps.expanded, quantity, order),
            **neutral.late(quantity, order),
        )
        again = partial(self.long_time, name, order=order)
        return Result(f"{self._prefix}{name}_long_time", definition, self.problem, again)

    def derivation(self, name: str | Result) -> "WholeDerivation":
        """Give the whole derivation of a result, from the model's events on.

        It has only the steps that this result needs, and defines each symbol before its use. Each
        equation is checked at random values against those that it follows from. The parameters
        stay symbols, whatever values the model has.

        Parameters
        ----------
        name : str or Result
            The name of a result, or one that :meth:`moment_equation`, :meth:`sum_equation` or
            :meth:`long_time` has made.

        Returns
        -------
        WholeDerivation
            Display it to read it. It has ``steps``, and ``latex()`` gives a document.

        Examples
        --------
        >>> import fwsym
        >>> derivation = fwsym.derive(fwsym.IslandModel()).derivation("mean_equation")
        >>> [step.equation.lhs for step in derivation.steps]
        [(W^+_i, W^-_i), Rate(Mean(n[i]))]
        """
        return WholeDerivation(name if isinstance(name, Result) else self[name])

    def thresholds(self, parameter: sympy.Symbol | str) -> "Theory":
        """Find the values of a parameter at which a uniform steady state changes its stability.

        They are thresholds of the mean field, and so hold in large demes.

        Parameters
        ----------
        parameter : sympy.Symbol or str
            One of the model's parameters. Any value that the model has for it is set aside.

        Returns
        -------
        Theory
            It has up to three results. At "invasion" a rare species starts to grow in the state
            without it. At "turing" a wave of finite length starts to grow, and at "hopf" a uniform
            oscillation does. Each is a formula in the other parameters if one is found, and else
            the least root that a search finds.

        Examples
        --------
        >>> import fwsym
        >>> thresholds = fwsym.derive(fwsym.gallery.brusselator.model).thresholds("b")
        >>> thresholds["hopf"].expr
        a**2 + 1
        >>> round(thresholds["turing"](a=1.5, D=2.8, d=22.4), 5)
        2.34191
        """
        return Thresholds(self.problem, parameter)

    def reasons(self) -> dict[str, list[str]]:
        grouped: dict[str, list[str]] = {}
        for name, reason in self.unavailable.items():
            grouped.setdefault(reason, []).append(name)
        return grouped

    def __repr__(self) -> str:
        lacking = [f"\nNo {', '.join(names)}: {why}." for why, names in self.reasons().items()]
        lines = [f"{x:26} {self[x].kind:12} {text.plain(self[x].title)}" for x in self]
        return "\n".join(lines + lacking)

    def _repr_markdown_(self) -> str:
        lacking = [
            f"No `{'`, `'.join(names)}`: {text.literal_markdown(why)}."
            for why, names in self.reasons().items()
        ]
        rows = [(f"`{x}`", text.markdown(self[x].title), self[x].kind) for x in self]
        return "\n\n".join(
            [text.markdown_table(("Result", "What it is", "Status"), rows), *lacking]
        )


def _set_aside(model: Model, parameter: sympy.Symbol | str) -> tuple[Model, sympy.Symbol]:
    """The model without a value for one of its parameters, and that parameter's own symbol."""
    known = {x.name: x for x in model.rates.parameters} if model.has_counts else {}
    if not isinstance(parameter, sympy.Symbol | str) or str(parameter) not in known:
        raise unknown_name("parameter", str(parameter), known)
    values = {x: value for x, value in model.values.items() if x != str(parameter)}
    return model.symbolic().subs(values), known[str(parameter)]


class Closed(Theory):
    """The results of a closure, or its thresholds in one parameter."""

    def __init__(self, problem: Problem, population: ClosedPopulation) -> None:
        super().__init__(problem)
        self._topic, self._prefix, self.population = None, "", population
        self.definitions = closures.definitions_for(population)

    def __reduce__(self) -> tuple[Any, ...]:
        return Closed, (self.problem, self.population)

    @property
    def unknowns(self) -> tuple[sympy.Expr, ...]:
        """Those whose rates of change the result "equations" gives, in its order."""
        hierarchy = self.population.hierarchy
        return tuple(map(hierarchy.symbol, hierarchy.unknowns))

    def thresholds(self, parameter: sympy.Symbol | str) -> "Theory":
        model, symbol = _set_aside(self.problem.model, parameter)
        if symbol == model.rates.size:
            raise ValueError(f"{symbol} is a whole number, so a closure has no threshold in it")
        return Closed(
            replace(self.problem, model=model), replace(self.population, parameter=symbol)
        )

    def __getitem__(self, name: str) -> Result:
        if name not in self.definitions:
            kind = "result" if self.population.parameter is None else "kind of threshold"
            if name in (x.name for x in closure_results.THRESHOLDS):
                raise UnknownName(
                    f"{name!r} is a threshold; see thresholds(b), or --threshold-in b"
                )
            raise unknown_name(f"{kind} of a closure", name, self.definitions)
        return super().__getitem__(name)

    def why_not(self, name: str) -> str:
        reason = self._attempt(name) if name in self.definitions else None
        return f"this closure has no {name!r}: {reason}" if isinstance(reason, str) else ""


class Thresholds(Theory):
    """The thresholds of a problem in one parameter."""

    def __init__(self, problem: Problem, parameter: sympy.Symbol | str) -> None:
        model, rates = problem.model, problem.rates
        free, symbol = _set_aside(model, parameter)
        if problem.is_on_a_graph:
            raise ValueError(NEEDS_A_LATTICE.format(name="thresholds"))
        self._given = problem, str(parameter)
        start, ahead = problem.start if isinstance(problem.start, Mixed) else None, None
        if not problem.is_homogeneous and not problem.facts.why_no_step:
            behind, ahead = ends_of(model, problem.initial_condition)
            between = ((x + y) / 2 for x, y in zip(behind, ahead, strict=True))
            start = Mixed(dict(zip(rates.species, between, strict=True)))
        super().__init__(Problem(free, start, problem.habitat))
        self._topic, self._prefix = None, ""
        self.definitions = {
            x: replace(
                thresholds.definition(x, symbol, ahead),
                explain=partial(linear_noise_steps.of_threshold, x, symbol, ahead),
            )
            for x in thresholds.KINDS
        }

    def __reduce__(self) -> tuple[Any, ...]:
        return Thresholds, self._given

    def __getitem__(self, name: str) -> Result:
        if name not in self.definitions:
            raise unknown_name("kind of threshold", name, self.definitions)
        return super().__getitem__(name)

    def why_not(self, name: str) -> str:
        reason = self._attempt(name) if name in self.definitions else None
        return (
            f"this model has no {name!r} threshold in {self._given[1]}: {reason}"
            if isinstance(reason, str)
            else ""
        )


def _unpickled(problem: Problem, topic: str) -> Theory:
    return Theory(problem, TOPICS.get(topic))


def derive(
    model: Model | str,
    *,
    initial: Sequence[int] = (),
    start: Start | None = None,
    habitat: Habitat | None = None,
) -> Theory:
    """Derive the theory of a model from its rates.

    Parameters
    ----------
    model : model or str
        A model, whose parameters may be symbolic; or the name of one of the paper's topics, such as
        "meanfield", for the results of that section alone.
    initial : sequence of int, optional
        The mutants at the sites 1, 2, … of a front that does not start sharp.
    start : Step, Patch, Mixed or OneMutant, optional
        The initial condition. By default mutants fill the sites up to 0, which gives the theory of
        a front. :class:`Mixed` gives that of a spatially homogeneous population. Any other start
        keeps the local equations, and on the line the results for large demes.
    habitat : Box or Network, optional
        The domain. By default it is the unbounded line or plane. A finite one adds the results on
        fixation and absorption, from any start, and those for each pair of its sites.

    Returns
    -------
    Theory
        The results by name. Models with equal rates have equal results.

    Examples
    --------
    >>> import fwsym
    >>> theory = fwsym.derive(fwsym.IslandModel(N=20, m=0.2), initial=[10])
    >>> theory["width"](t=0), theory["width_eq"].expr
    (0.25, 19/10)
    """
    if not isinstance(model, str):
        return Theory(Problem(model, start, habitat, initial))
    if model not in TOPICS:
        raise unknown_name("topic", model, TOPICS)
    if len(ANY.row("initial", initial)) or start is not None or habitat is not None:
        raise ValueError(
            "a start or habitat needs a model, such as IslandModel(N=20), not a topic's name"
        )
    return Theory(Problem(BareRates(TOPICS[model].rates)), TOPICS[model])


def theory_named(topic: str) -> Theory:
    """All that the model of one of the paper's topics has, or else the topic's own results."""
    return derive(MODELS[topic]() if topic in MODELS else topic)


def named_result(name: str) -> Result:
    """A result of a built-in model or topic, such as "island.width"."""
    topic, _, quantity = name.partition(".")
    if topic in TOPICS and quantity in (theory := theory_named(topic)).definitions:
        return theory[quantity]
    if quantity in RESULTS and RESULTS[quantity].is_homogeneous:
        raise UnknownName(
            f"{name!r} is of a homogeneous population; give its start, as in --mixed 0.5"
        )
    names = [f"{x}.{y}" for x, section in TOPICS.items() for y in section.definitions]
    near = [known for known in names if known.endswith(f".{name}")]
    raise unknown_name("result", name, near or names)
