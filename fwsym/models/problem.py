"""A model with its initial condition and its habitat, validated once."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import sympy
from sympy import Expr, Symbol

from ..derivations.conditions import STEP, Facts, first_objection, why_no_front, why_not_two_types
from ..derivations.core import symbols
from ..derivations.core.derivation import Unavailable
from ..derivations.finite.population import (
    BY_SIMULATION,
    MOST_CELLS,
    FinitePopulation,
    InitialState,
    obstacles_to_fixation,
)
from ..derivations.front.front import Front
from ..derivations.homogeneous.population import Homogeneous
from ..derivations.mean_field.large_demes import cut_off_fraction
from ..derivations.mean_field.lattice import patch_fails, system_of
from ..derivations.network.population import Metapopulation, alike_everywhere
from ..derivations.pair_correlations.neutral_point import require_neutral
from ..derivations.process.forcing import period_of
from ..derivations.process.rates import Rates
from ..derivations.registry import Definition
from ..numeric.finite.chain import MOST_STATES
from ..numeric.formula import cached_formula
from ..numeric.mean_field.lattice_front import LatticeFront, front_of, require_established
from ..numeric.network.sites import Sites
from ..numeric.values import SPECTRUM, CacheKey
from ..support.inputs import failing_as
from .habitats import Box, Habitat, placed_in, site_count, sites_for
from .model import OURS, Model, exact, require_model
from .site_starts import state_on_sites
from .starts import (
    Mixed,
    OneMutant,
    Patch,
    Start,
    Step,
    as_patch,
    ends_of,
    initial_frequencies,
    is_default_start,
    is_in_a_wave,
    require_start,
    runs_of,
    state_in_a_box,
)


def _closes(subject: Front | Homogeneous) -> bool:
    """Whether it has a neutral point, and moment equations away from that too."""
    if not subject.rates.is_polynomial:
        return False
    try:
        subject.neutral_point  # noqa: B018
    except Unavailable:
        return False
    return True


def _fewest(front: Front, zeros: dict[Symbol, Expr]) -> dict[Symbol, Expr]:
    """Those that the theory needs. The others, such as s = 0, stay arguments of its results."""
    for symbol in list(zeros):
        if (rest := {x: zeros[x] for x in zeros if x != symbol}) and _closes(front.at(rest)):
            zeros = rest
    return zeros


@dataclass(frozen=True, eq=False)
class Problem:
    """What every theory, simulation, check and figure is about.

    Parameters
    ----------
    model
        The rates, with any values. One for any graph gets those that it has in this habitat.
    start
        The initial condition as it was given. None stands for the default one.
    habitat
        A box or a network, or None for the unbounded line or plane.
    initial
        The mutants at the sites 1, 2, … of a front that does not start sharp.

    Raises
    ------
    ValueError
        If one of them is of the wrong kind, or does not fit the model.
    """

    model: Model
    start: Start | None = None
    habitat: Habitat | None = None
    initial: Sequence[int] = ()

    def __post_init__(self) -> None:
        require_start(require_model(self.model), self.start)
        object.__setattr__(self, "model", placed_in(self.model, self.habitat))
        if self.habitat is not None and self.is_on_a_graph:
            self.sites  # noqa: B018  (refuses a habitat that lacks what the model reads)
        object.__setattr__(self, "initial", self.model.initial_counts(self.initial))

    def __reduce__(self) -> tuple[Any, ...]:
        """Without what is cached."""
        return type(self), (self.model, self.start, self.habitat, self.initial)

    def __str__(self) -> str:
        given = (f"{name}={x!r}" for name, x in self.keywords.items() if x is not None)
        return ", ".join([repr(self.model), *given])

    @property
    def keywords(self) -> dict[str, Any]:
        """The start and the habitat, as the public functions take them."""
        return {"start": self.start, "habitat": self.habitat}

    def subs(self, values: Mapping[Any, Any]) -> Self:
        return replace(self, model=self.model.subs(values))

    @property
    def rates(self) -> Rates:
        return self.model.rates

    @property
    def dimensions(self) -> int:
        return len(self.rates.axes)

    @property
    def is_on_a_graph(self) -> bool:
        return Facts(self.rates).is_on_a_graph

    @property
    def box(self) -> Box | None:
        return self.habitat if isinstance(self.habitat, Box) else None

    @cached_property
    def sites(self) -> Sites:
        assert self.habitat is not None
        return sites_for(self.model, self.habitat)

    @property
    def initial_condition(self) -> Start:
        return Step() if self.start is None else self.start

    @cached_property
    def is_homogeneous(self) -> bool:
        """Whether the start is `Mixed`; or there is none, and there can be no front."""
        if self.is_on_a_graph:
            return False
        if self.start is None:
            return self.model.has_counts and bool(self.habitat or why_no_front(self.rates))
        return self.model.has_counts and isinstance(self.start, Mixed)

    @cached_property
    def is_default_front(self) -> bool:
        """Whether it has two types on the line, with full sites behind empty ones."""
        if self.habitat is not None or why_not_two_types(self.rates):
            return False
        return is_default_start(self.model, self.initial_condition)

    @cached_property
    def facts(self) -> Facts:
        """What the conditions of results ask."""
        kernel, why_no_step = self.model.kernel, ""
        try:
            ends_of(self.model, self.initial_condition)
        except ValueError as reason:
            why_no_step = str(reason)
        return Facts(
            self.rates,
            is_in_a_box=self.habitat is not None,
            has_walls=self.box is not None and self.box.walls,
            site_count=site_count(self.habitat) if self.habitat else 0,
            is_homogeneous=self.is_homogeneous,
            has_default_start=self.is_default_front,
            has_finite_offset=kernel is None or kernel.has_finite_offset,
            why_no_step=why_no_step,
            finite_size_effect=self._finite_size_effect,
        )

    @cached_property
    def values(self) -> dict[str, Any]:
        """The model's values by name, with the lengths of a kernel that is given by numbers."""
        if (kernel := self.model.kernel) is None:
            return self.model.values
        second, fourth = kernel.moment(2), kernel.moment(4)
        lengths = {"dispersal_length": math.sqrt(second), "step_length": math.sqrt(fourth / second)}
        return self.model.values | lengths

    @property
    def kernel_values(self) -> dict[str, Any]:
        """What a formula needs of such a kernel to be evaluated."""
        return {} if self.model.kernel is None else {SPECTRUM: self.model.kernel.spectrum}

    def numbers(self, *expressions: Expr) -> dict[Symbol, Expr]:
        """The model's values, for its symbols in some expressions. A shared name is not enough."""
        ours = self.model.lettering.parameters or {*self.rates.parameters, *OURS}
        present = sympy.Tuple(*expressions).free_symbols & set(ours)
        # A measured length has no exact value.
        return {
            x: (sympy.Float if x == symbols.dispersal_length else exact)(self.values[x.name])
            for x in sorted(present, key=str)
            if x.name in self.values
        }

    @cached_property
    def period(self) -> float | None:
        """Of the rates at the model's values, if they hold the time and repeat."""
        if not self.rates.varies_in_time:
            return None
        period = period_of(self.rates.every_rate.xreplace(self.numbers(*self.rates.parameters)))
        return float(period) if period is not None and period.is_finite else None

    @cached_property
    def front(self) -> Front:
        """The subject of a front's results. Values are put in only if its hierarchy needs them."""
        model, rates = self.model, self.rates
        frequencies = tuple(exact(count) / model.deme_size() for count in self.initial)
        front = Front(rates, frequencies, model.neutral)
        is_step = self.start is not None and not self.facts.why_no_step
        if is_step and (ends := ends_of(model, self.initial_condition)) != ((1,), (0,)):
            front = replace(front, ends=ends)
        start = self.start
        if is_step and isinstance(start, OneMutant) and not is_in_a_wave(start):
            start = as_patch(model, start)
        if is_step and isinstance(start, Patch):
            front = replace(front, patch=runs_of(model, start))
        if not model.values or rates.kernel or why_not_two_types(rates) or _closes(front):
            return front
        values = self.numbers(*rates.parameters)
        zeros = {x: value for x, value in values.items() if value == 0}
        fronts = [front.at(x) for x in (_fewest(front, zeros), values) if x]
        lasting = (x for x in (front, *fronts) if not why_no_front(x.rates))
        return next(filter(_closes, fronts), None) or next(lasting, front)

    @cached_property
    def homogeneous(self) -> Homogeneous:
        """The subject of a homogeneous population's results."""
        model, rates, start = self.model, self.rates, self.start
        frequencies = initial_frequencies(model, start) if isinstance(start, Mixed) else None
        sides = self.box.sides if self.box else ()
        return self._closing(Homogeneous(rates, frequencies, sides, model.neutral))

    def _closing(self, population: Homogeneous) -> Homogeneous:
        rates = population.rates
        if rates.has_two_types and not _closes(population):  # it may yet, at these values
            values = self.numbers(*rates.parameters)
            values.pop(rates.size, None)
            for point in ({x: value for x, value in values.items() if value == 0}, values):
                with suppress(ValueError):
                    require_neutral(rates, point)
                    return replace(population, stated=tuple(point.items()))
        return population

    @cached_property
    def initial_state(self) -> InitialState | str:
        """In a finite habitat; or else why the start does not fit it."""
        try:
            if self.box is None or self.is_on_a_graph:
                return state_on_sites(self.model, self.initial_condition, self.sites)
            return state_in_a_box(self.model, self.initial_condition, self.box.sides)
        except ValueError as reason:
            return str(reason)

    @cached_property
    def metapopulation(self) -> Metapopulation:
        """The subject of the results for all pairs of sites."""
        uniform = Homogeneous(alike_everywhere(self.rates), stated=self.model.neutral)
        stated = self._closing(uniform).stated
        return Metapopulation(self.rates, self.sites, self.initial_state, stated)

    @cached_property
    def finite(self) -> FinitePopulation:
        """The subject of the results in a box. Its formulas are for this size and start."""
        assert self.habitat is not None
        rates, box = self.rates, self.box
        if (sites := site_count(self.habitat)) * len(rates.species) > MOST_CELLS:
            raise Unavailable(
                f"a {'box' if box else 'network'} of {sites:,} sites has 2^{sites} states or more, "
                f"which are too many for the master equation; {BY_SIMULATION}"
            )
        if isinstance(start := self.initial_state, str):
            raise Unavailable(start)
        zeros = {x: y for x, y in self.numbers(*rates.parameters).items() if y == 0}
        values = self.numbers(rates.size, *start.counts) | zeros
        sides, walls = (box.sides, box.walls) if box else ((sites,), False)
        graph = self.sites if self.is_on_a_graph else None
        return FinitePopulation(rates, sides, walls, start, tuple(values.items()), graph=graph)

    @property
    def has_small_absorbing_chain(self) -> bool:
        """Whether it can fix, and its size is known to leave few enough states for a result."""
        try:
            population = self.finite.at_values
        except Unavailable:
            return False
        size, geometry = population.rates.size, population.geometry
        can_fix = any(0 in x for x in obstacles_to_fixation(population.rates))
        return (
            can_fix
            and size.is_Integer
            and (size + 1) ** geometry.cells <= MOST_STATES * geometry.order
        )

    def subject_of(self, definition: Definition) -> Any:
        if definition.subject is not None:
            return definition.subject
        if definition.is_of_pairs:
            values = (
                self.numbers(*self.rates.parameters) if definition.observable == "fixation" else {}
            )
            return self.metapopulation.without_mutation(x for x in values if values[x] == 0)
        if definition.is_homogeneous:
            return self.homogeneous
        return self.finite if definition.is_finite else self.front

    def without_selection(
        self, subject: Front | Homogeneous | Metapopulation | None = None
    ) -> Self:
        """At the neutral point of its front, or of that subject. Every parameter needs a value."""
        point = (subject or self.front).neutral_point
        numbers = self.numbers(*point.values())
        return self.subs({x.name: value.xreplace(numbers) for x, value in point.items()})

    def cache_key(self, *arguments: Expr) -> CacheKey:
        """That of the numerical nodes with these arguments, so that their work is shared."""
        named = list(sympy.Tuple(*arguments).free_symbols)
        values = map(float, self.model.required(*map(str, named)))
        return CacheKey(arguments, frozenset(zip(named, values, strict=True)), cached_formula)

    @cached_property
    def lattice_front(self) -> LatticeFront:
        """The wave of the mean field at the model's values.

        Raises
        ------
        ValueError
            If there is none; the message is the reason.
        """
        if reason := first_objection(STEP, self.facts):
            raise Unavailable(reason)
        with failing_as("the algebra could not be finished for these rates"):
            packed = system_of(self.front).packed
        with failing_as("the wave could not be found at these values"):
            front = front_of(self.cache_key(packed))
            front.steepness  # noqa: B018  (finds the wave)
            if self.front.patch:
                require_established(self.cache_key(*patch_fails(self.front).args))
        return front

    def _finite_size_effect(self) -> float:
        try:
            if self.rates.varies_in_time:
                fraction = cut_off_fraction(self.front, self.rates.size + 1)
                return float(self.cache_key(fraction).value(fraction, {}))
            front = self.lattice_front
        except ValueError:
            return 0.0
        return front.shortfall(self.model.deme_size())
