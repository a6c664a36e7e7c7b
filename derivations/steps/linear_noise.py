"""The linear noise approximation: from the events to steady states, spectra and thresholds."""

import itertools
from collections.abc import Callable, Iterator
from functools import lru_cache

import sympy
from sympy import Add, Expr, I, ImmutableMatrix, Indexed, Min, Mul, S, Symbol, Tuple, exp, eye

from ..core import nodes
from ..core.algebra import collected, factored
from ..core.deduction import At, Deduction, Pairs, Reason, by, limit, since
from ..core.derivation import Derivation
from ..core.nodes import Eigenvalue
from ..core.symbols import frequency, p, q, wave_numbers
from ..homogeneous.population import Homogeneous
from ..linear_noise import fluctuations, spectra, thresholds
from ..linear_noise.expansion import linear_noise
from ..linear_noise.residents import invader_block
from ..linear_noise.steady_states import (
    SteadyState,
    chosen_state,
    conservation_laws,
    hurwitz,
    numerical_state,
    restricted,
    starred,
    uniform_mode,
)
from ..mean_field.equations import density_of
from ..pair_correlations.fourier import angle
from ..pair_correlations.green_nodes import OverModes
from ..process.events import Changes, offsets
from ..process.rates import Rates, sites_of
from ..registry import Definition
from .conclusions import conclusion, explains
from .mean_field import each
from .process import events, listed


def _in_densities(rates: Rates, expression: Expr, unit: Expr = S.One) -> Expr:
    return expression.xreplace(
        {x: unit * density_of(rates, x.base)[x.indices] for x in sites_of(expression)}
    )


def _order_of_rates(rates: Rates, order: int) -> list[Expr]:
    """φ or ψ of each kind of jump, in the order in which the events are listed."""
    parts = (
        x.with_rate(y[order]) for x, y in zip(rates.events, linear_noise(rates).orders, strict=True)
    )
    own = Rates(tuple(parts), rates.size, rates.kernel, rates.is_bounded)
    return [_in_densities(rates, x) for x in listed(own).values()]


def _numbered(letter: str, count: int) -> list[str]:
    return [f"{letter}_{{{x + 1}}}" if count > 1 else letter for x in range(count)]


def _in_large_demes(rates: Rates, expression: Expr) -> Expr:
    return At(expression, rates.size, S(10) ** 12) if rates.size.is_Symbol else expression


@lru_cache(maxsize=32)
def _leading_rates(rates: Rates) -> Deduction:
    def test(right: Tuple, shown: Tuple) -> Pairs:
        for leading, rate in zip(right, shown, strict=True):
            whole = _in_densities(rates, rate, rates.size) / rates.size
            yield _in_large_demes(rates, leading), _in_large_demes(rates, whole)

    text = (
        r"Write each count as $Nu$. As $N$ grows, the rates in #1 tend to $N\phi$, with, in that "
        "order,"
    )
    rights = _order_of_rates(rates, 0)
    return since(text, test, events(rates)).gives(_numbered(r"\phi", len(rights)), rights)


def _following_rates(rates: Rates) -> Deduction:
    def rule(shown: Tuple, leading: Tuple) -> Tuple:
        rests = (
            _in_densities(rates, x, rates.size) - rates.size * y
            for x, y in zip(shown, leading, strict=True)
        )
        return Tuple(
            *(limit(x, rates.size, sympy.oo) if rates.size.is_Symbol else x for x in rests)
        )

    rights = _order_of_rates(rates, 1)
    reason = by(
        r"What #1 has beyond $N$ times #2 tends to", rule, events(rates), _leading_rates(rates)
    )
    return reason.gives(_numbered(r"\psi", len(rights)), rights)


def _species(rates: Rates, site: Indexed) -> int:
    """The number of a count's species, or of a density's."""
    return next(k for k, x in enumerate(rates.species) if site.base in (x, density_of(rates, x)))


def _uniform(rates: Rates, expression: Expr) -> Expr:
    densities = linear_noise(rates).densities
    return expression.xreplace({x: densities[_species(rates, x)] for x in sites_of(expression)})


def _flows(rates: Rates, shown: Tuple) -> Iterator[tuple[Changes, Indexed, Expr]]:
    """For each count that a jump changes: the jump, the count, and the rate times the change."""
    for changes, rate in zip(listed(rates), shown, strict=True):
        yield from ((changes, site, change * rate) for site, change in changes)


def _force(rates: Rates, shown: Tuple) -> Tuple:
    totals = [S.Zero] * len(rates.species)
    for _, site, flow in _flows(rates, shown):
        totals[_species(rates, site)] += _uniform(rates, flow)
    return Tuple(*totals)


@lru_cache(maxsize=32)
def _drifts(rates: Rates) -> Deduction:
    text = "In a uniform state each species then obeys $du/dt = f$, the sum of #1 times its changes"
    if len(rates.species) > 1:
        names = ", ".join(x.name.replace("_", r"\_") for x in rates.species)
        text += (
            f". Number the species in the order {names}, and call their densities $u_1, u_2, "
            r"\ldots$"
        )
    reason = by(f"{text}:", lambda x: _force(rates, x), _leading_rates(rates))
    return reason.gives(_numbered("f", len(rates.species)), [*linear_noise(rates).drifts])


def _phase(first: Indexed, second: Indexed) -> Expr:
    return exp(I * angle(y - x for x, y in zip(offsets(first), offsets(second), strict=True)))


def _matrix(rates: Rates, terms: Iterator[tuple[Indexed, Indexed, Expr]]) -> ImmutableMatrix:
    found = sympy.zeros(len(rates.species))
    for first, second, term in terms:
        found[_species(rates, first), _species(rates, second)] += _uniform(rates, term) * _phase(
            first, second
        )
    return ImmutableMatrix(found)


@lru_cache(maxsize=32)
def _any_jacobian(rates: Rates) -> Deduction:
    def rule(shown: Tuple) -> Expr:
        flows = _flows(rates, shown)
        return _matrix(
            rates, ((site, x, flow.diff(x)) for _, site, flow in flows for x in sites_of(flow))
        )

    text = (
        r"A small wave $e^{\mathrm{i}k \cdot x}$ on a uniform state grows by the Jacobian. "
        "Differentiate #1 times each change by the density that lies $x$ further on, and weigh "
        r"that by $e^{\mathrm{i}k \cdot x}$:"
    )
    noise = linear_noise(rates)
    return by(text, rule, _leading_rates(rates), after=[_drifts(rates)]).gives(
        "J(k)", noise.matrix(noise.jacobian, noise.densities, False)
    )


@lru_cache(maxsize=32)
def _any_noise(rates: Rates) -> Deduction:
    def rule(shown: Tuple) -> Expr:
        flows = _flows(rates, shown)
        return _matrix(
            rates, ((site, x, flow * k) for changes, site, flow in flows for x, k in changes)
        )

    text = (
        r"The events drive a wave with the covariance $NQ(k)$. Each adds its rate in #1, times the "
        r"changes of two counts that lie $x$ apart, times $e^{\mathrm{i}k \cdot x}$:"
    )
    noise = linear_noise(rates)
    return by(text, rule, _leading_rates(rates), after=[_drifts(rates)]).gives(
        "Q(k)", noise.matrix(noise.noise, noise.densities, False)
    )


def _solves(node: Expr, drifts: Tuple) -> Pairs:
    """That a numerical node is found from the mean field that is shown."""
    packed = node.args[0].expr if isinstance(node, nodes.Threshold) else node.args[0]
    yield packed[0].expr[0], drifts


def _state(population: Homogeneous, state: SteadyState) -> Deduction:
    rates, noise, start = population.rates, state.noise, population.initial_frequencies
    is_start = state.values == start

    def test(right: Tuple, drifts: Tuple) -> Pairs:
        if state.is_numerical or is_start:
            yield right, Tuple(*state.values)
        if state.is_numerical:
            yield from _solves(state.values[0], drifts)
            return
        yield from ((noise.at(x, right), S.Zero) for x in (*drifts, *state.laws))

    text = "The drift #1 vanishes in the steady state"
    if state.free_in_total.cols + len(state.lacking) < len(rates.species):
        text = (
            "With the totals that the start has and the events conserve, #1 vanishes in the "
            "steady state"
        )
    if state.is_numerical:
        text = "No formula was found for the zero of #1 that the start leads to, so call it"
    names = [starred(noise, x) for x in range(len(rates.species))]
    return since(text, test, _drifts(rates), provided=state.written_out(state.exists)).gives(
        names, [*state.values]
    )


def _in_state(population: Homogeneous, state: SteadyState, general: Deduction) -> Reason:
    own = _state(population, state)
    return by("In the state #2, #1 is", state.noise.at, general, own, provided=own.provided)


def _jacobian(population: Homogeneous, state: SteadyState) -> Deduction:
    return _in_state(population, state, _any_jacobian(population.rates)).gives(
        "J(k)", state.jacobian
    )


def _noise(population: Homogeneous, state: SteadyState) -> Deduction:
    return _in_state(population, state, _any_noise(population.rates)).gives(
        "Q(k)", state.noise_matrix
    )


def _written_for(definition: Definition, population: Homogeneous) -> SteadyState | None:
    """The state of a result's formula. None if it has none."""
    return None if definition(population).expr.has(nodes.OfState) else chosen_state(population)


def _numerically(found: Derivation, rates: Rates, text: str, *after: Deduction) -> Reason:
    def test(right: Expr, drifts: Tuple) -> Pairs:
        yield right, found.right
        yield from _solves(found.right, drifts)

    text += " No formula was found, so the numbers are computed at a zero of #1:"
    return since(text.strip(), test, _drifts(rates), after=after)


def _explained(
    definition: Definition, general: str, text: str
) -> Callable[[Callable[[Homogeneous, SteadyState], Reason]], None]:
    """Register the reason for a formula. Without one, the `general` matrices give numbers."""

    def register(reason: Callable[[Homogeneous, SteadyState], Reason]) -> None:
        def explain(population: Homogeneous) -> Reason:
            if state := _written_for(definition, population):
                return reason(population, state)
            steps: dict[str, Callable[[Rates], Deduction]] = {
                "J": _any_jacobian,
                "Q": _any_noise,
                "g": _following_rates,
            }
            return _numerically(
                definition(population),
                population.rates,
                text,
                *(steps[x](population.rates) for x in general),
            )

        explains(definition)(explain)

    return register


@explains(fluctuations.steady_states)
def _steady_states(population: Homogeneous) -> Reason:
    rates, found = population.rates, fluctuations.steady_states(population)
    if found.expr.has(nodes.OfState):
        return _numerically(found, rates, "")
    noise = linear_noise(rates)

    def test(right: Tuple, drifts: Tuple) -> Pairs:
        laws = conservation_laws(noise, frozenset(), population.initial_frequencies) or []
        for case in right:
            counts, exists = case.args[0] if case.is_Piecewise else (case, S.true)
            state = [x / rates.size for x in each(counts)]
            yield from (
                (sympy.Piecewise((noise.at(x, state), exists), (0, True)), S.Zero)
                for x in (*drifts, *laws)
            )

    text = (
        "Factor #1, and solve for one density after another. The zeros at which no count is out "
        "of range are"
    )
    return since(text, test, _drifts(rates))


@_explained(fluctuations.steady_state, "", "")
def _steady_state(population: Homogeneous, state: SteadyState) -> Reason:
    own, size = _state(population, state), population.rates.size
    return by(
        "The counts are $N$ times #1:",
        lambda x: Tuple(*(size * y for y in x)),
        own,
        provided=own.provided,
    )


def _any_state(definition: Definition, population: Homogeneous) -> SteadyState:
    return _written_for(definition, population) or numerical_state(population)


@explains(fluctuations.jacobian)
def _of_jacobian(population: Homogeneous) -> Reason:
    return _in_state(
        population, _any_state(fluctuations.jacobian, population), _any_jacobian(population.rates)
    )


@explains(fluctuations.noise_matrix)
def _of_noise(population: Homogeneous) -> Reason:
    return _in_state(
        population, _any_state(fluctuations.noise_matrix, population), _any_noise(population.rates)
    )


def _removed(
    definition: Definition, population: Homogeneous, state: SteadyState
) -> list[Deduction]:
    """The step for a parameter of J or Q that a result does without, if there is one."""
    found, own = definition(population), _state(population, state)
    shown = Tuple(found.right, *(x.rhs for x in found.where if x not in state.where))
    matrices = Tuple(state.jacobian, state.noise_matrix)
    gone = [x for x in state.inversions if matrices.has(x.lhs) and not shown.has(x.lhs)]
    text = "Formulas are shorter in terms of the state #2, in which #1 vanishes. So replace"
    return [
        by(
            text, lambda *_, x=x: x.lhs, _drifts(population.rates), own, provided=own.provided
        ).shows(x)
        for x in gone[: shown.has(*(x.lhs for x in state.where))]
    ]


def _named_entries(
    definition: Definition, population: Homogeneous, state: SteadyState
) -> list[Deduction]:
    """The step that gives letters to the entries of J and Q, if a result is written with them."""
    where = {x.lhs: x.rhs for x in definition(population).where}
    species = range(state.jacobian.rows)
    cells = itertools.product("JQ", species, species)
    places = {spectra.entry_name(*x): x for x in cells if spectra.entry_name(*x) in where}
    if not places:
        return []

    def rule(J: ImmutableMatrix, Q: ImmutableMatrix) -> Tuple:
        return Tuple(*({"J": J, "Q": Q}[letter][a, b] for letter, a, b in places.values()))

    matrices = _jacobian(population, state), _noise(population, state)
    reason = by(
        "Name the longer entries of #1 and #2:", rule, *matrices, provided=matrices[0].provided
    )
    return [reason.gives([*places], [where[x] for x in places])]


def _invariants(
    definition: Definition,
    population: Homogeneous,
    jacobian: Deduction,
    basis: ImmutableMatrix,
    *before: Deduction,
) -> list[Deduction]:
    """The trace and the determinant, if a result is written with them."""
    where = {x.lhs: x.rhs for x in definition(population).where}
    if spectra.trace not in where or basis.cols != 2:
        return [*before]

    def rule(shown: ImmutableMatrix) -> Tuple:
        own = spectra.real_part(restricted(shown, basis))
        return Tuple(own[0, 0] + own[1, 1], own[0, 0] * own[1, 1] - own[0, 1] * own[1, 0])

    names = [spectra.trace, spectra.determinant]
    text = "The trace and the determinant of #1 are"
    if jacobian.right.has(I):
        text = (
            "The current in #1 only turns a wave's phase. The trace and the determinant of the "
            "rest are"
        )
    reason = by(text, rule, jacobian, after=before, provided=jacobian.provided)
    return [reason.gives(names, [where[x] for x in names])]


GROWTH = "The wave grows by the largest real part among the eigenvalues of $J(k)$."


@_explained(fluctuations.growth_rate, "J", GROWTH)
def _growth_rate(population: Homogeneous, state: SteadyState) -> Reason:
    jacobian = _jacobian(population, state)
    named = _invariants(fluctuations.growth_rate, population, jacobian, eye(state.jacobian.rows))
    text = f"{GROWTH} For #1 that is"
    return by(
        text,
        lambda x: Eigenvalue(*map(tuple, x.tolist())),
        jacobian,
        after=named,
        provided=jacobian.provided,
    )


def _adjoint(matrix: ImmutableMatrix) -> ImmutableMatrix:
    return matrix.T.xreplace({I: -I})


def _as_matrix(entries: Expr) -> ImmutableMatrix:
    return entries if isinstance(entries, ImmutableMatrix) else ImmutableMatrix([entries])


def _of_both(
    definition: Definition,
    population: Homogeneous,
    state: SteadyState,
    text: str,
    left: Callable[..., Expr],
) -> Reason:
    """For a matrix X with left(X, J) = NQ."""

    def test(right: Expr, J: ImmutableMatrix, Q: ImmutableMatrix) -> Pairs:
        yield left(_as_matrix(right), J), population.rates.size * Q

    jacobian = _jacobian(population, state)
    before = (
        x for steps in (_removed, _named_entries) for x in steps(definition, population, state)
    )
    named = _invariants(definition, population, jacobian, state.free_at_a_site, *before)
    return since(
        text, test, jacobian, _noise(population, state), after=named, provided=jacobian.provided
    )


LYAPUNOV = (
    "To the leading order the deviations from the steady state are Gaussian. The variance $S$ "
    r"of a wave, for each site, settles where $JS + SJ^\dagger + NQ = 0$."
)


@_explained(fluctuations.spectrum, "JQ", LYAPUNOV)
def _spectrum(population: Homogeneous, state: SteadyState) -> Reason:
    text = LYAPUNOV
    if state.free_at_a_site.cols == 2:
        text += (
            r" For two species, with the trace $T$ and the determinant $\Delta$ of $J$, the "
            r"solution is $-N[\Delta Q + (J - T)Q(J - T)^\dagger]/2T\Delta$."
        )
    if state.free_at_a_site.cols == 3:
        text += (
            r" For three species let $T$, $\Delta$ and $B$ be the trace, the determinant and the "
            "adjugate of $J$, and $M$ the trace of $B$. The solution is $N[MQ + (J - T)Q(J - "
            r"T)^\dagger - BQ - QB^\dagger + TBQB^\dagger/\Delta]/2(\Delta - TM)$."
        )
    if state.free_at_a_site.cols + len(state.lacking) < state.jacobian.rows:
        text += " What a site conserves keeps the variance of the start."
    return _of_both(
        fluctuations.spectrum,
        population,
        state,
        f"{text} With #1 and #2,",
        lambda X, J: -J * X - X * _adjoint(J),
    )


RESPONSE = (
    r"A deviation $\xi$ of the counts obeys $d\xi/dt = J\xi$, plus a white noise of the "
    r"covariance $NQ$. So the wave $e^{\mathrm{i}(k \cdot x - \omega t)}$ has the power $N(J + "
    r"\mathrm{i}\omega)^{-1}Q(J^\dagger - \mathrm{i}\omega)^{-1}$."
)


@_explained(fluctuations.power_spectrum, "JQ", RESPONSE)
def _power_spectrum(population: Homogeneous, state: SteadyState) -> Reason:
    def driving(power: ImmutableMatrix, J: ImmutableMatrix) -> Expr:
        shifted = J + I * frequency * eye(J.rows)
        return shifted * power * _adjoint(shifted)

    return _of_both(
        fluctuations.power_spectrum, population, state, f"{RESPONSE} With #1 and #2,", driving
    )


def _over_modes(population: Homogeneous, spectrum: Expr, site: tuple[Expr, ...]) -> ImmutableMatrix:
    wave = sympy.cos(sum(map(Mul, site, wave_numbers)))
    return _as_matrix(spectrum).applyfunc(
        lambda x: OverModes(x * wave, len(site), population.sides)
    )


def _is_damped(state: SteadyState) -> sympy.Basic:
    return state.written_out(state.exists & state.is_stable)


@_explained(fluctuations.covariance_large_N, "JQ", f"{LYAPUNOV} {fluctuations.OVER_MODES.text}")
def _covariance(population: Homogeneous, state: SteadyState) -> Reason:
    site, text = (p, q)[: len(population.rates.axes)], fluctuations.OVER_MODES.text
    if len(site) == 1 and not population.sides:
        text += r" The mean of $\cos pk/[1 + (w^2 - 1)\sin^2(k/2)]$ is $[(w - 1)/(w + 1)]^{|p|}/w$."
    if any(str(x.lhs).startswith("G") for x in fluctuations.covariance_large_N(population).where):
        text += (
            r" A factor $F$ that is quadratic in $\sin^2(k/2)$, and 1 at $k = 0$, has two such "
            r"$w$. The means of $\cos pk/F$ and of $-4\sin^2(k/2)\cos pk/F$ are $G_p$ and $K_p$, "
            "which are real even if those two are complex."
        )
    spectrum = conclusion(fluctuations.spectrum, population)
    text += " So split #1 into partial fractions:"
    return by(
        text,
        lambda x: _over_modes(population, x, site),
        spectrum,
        after=_removed(fluctuations.covariance_large_N, population, state),
        provided=_is_damped(state),
    )


SHIFT = (
    r"At the next order the mean also feels $g$, the sum of the $\psi$ times the changes, and "
    r"the curvature of the drift, averaged over the covariance $C$. So its shift $\delta$ obeys "
    r"$J(0)\,\delta + g + f'' : C/2N = 0$."
)


@_explained(fluctuations.mean_shift, "JQg", f"{LYAPUNOV} {fluctuations.OVER_MODES.text} {SHIFT}")
def _mean_shift(population: Homogeneous, state: SteadyState) -> Reason:
    rates, noise = population.rates, state.noise

    def test(
        right: Expr, J: ImmutableMatrix, leading: Tuple, following: Tuple, spectrum: Expr
    ) -> Pairs:
        def felt(rate: Expr) -> Expr:
            terms = []
            for x, y in ((x, y) for x in sites_of(rate) for y in sites_of(rate)):
                gap = tuple(b - a for a, b in zip(offsets(x), offsets(y), strict=True))
                covariance = _over_modes(population, spectrum, gap)[
                    _species(rates, x), _species(rates, y)
                ]
                terms.append(rate.diff(x, y) * covariance / (2 * rates.size))
            return Add(*terms)

        forces = _force(
            rates, Tuple(*(felt(x) + y for x, y in zip(leading, following, strict=True)))
        )
        yield -uniform_mode(J) * ImmutableMatrix(each(right)), noise.at(forces, state.densities)

    premises = (
        _jacobian(population, state),
        _leading_rates(rates),
        _following_rates(rates),
        conclusion(fluctuations.spectrum, population),
    )
    covariance = conclusion(fluctuations.covariance_large_N, population)
    text = f"{SHIFT} With #1, #2, #3 and the covariance from #4,"
    return since(text, test, *premises, after=[covariance], provided=_is_damped(state))


def _criterion(kind: str, population: Homogeneous, state: SteadyState) -> Deduction:
    """The expression that vanishes at a threshold."""
    jacobian, own = _jacobian(population, state), thresholds.KINDS[kind]
    shortness = thresholds.shortness

    def test(right: Expr, J: ImmutableMatrix) -> Pairs:
        if kind == "turing":
            sines = Add(
                *(sympy.sin(k / 2) ** 2 for k in wave_numbers[: len(population.rates.axes)])
            )
            yield (
                right.subs(shortness, sines),
                (-restricted(J, state.free_at_a_site)).det("laplace"),
            )
        elif kind == "invasion":
            yield right, (-invader_block(state.absent, J)).det("laplace")
        else:
            polynomial = restricted(uniform_mode(J), state.free_in_total).charpoly(
                simplify=lambda x: x
            )
            yield right, hurwitz(polynomial.all_coeffs()[1:])[-2]

    text, right = f"{own.criterion.text} By #1, that determinant is", own.onsets(state)[0].vanishing
    if kind == "turing":
        text = (
            rf"{own.criterion.text} Let $\sigma$ be the sum of $\sin^2(k/2)$ over the directions. "
            r"By #1, $\det(-J)$ is"
        )
        right = thresholds.wave_determinant(state)
    return since(text, test, jacobian, provided=jacobian.provided).gives(
        r"\Delta", collected(right, shortness) if kind == "turing" else factored(right)
    )


def of_threshold(
    kind: str, parameter: Symbol, ahead: tuple[Expr, ...] | None, population: Homogeneous
) -> Reason:
    population = thresholds.at_the_start(kind, ahead, population)
    rates, found = population.rates, thresholds.threshold(kind, parameter, population)
    if (state := thresholds.state_at_threshold(population, kind, parameter)) is None:
        return _numerically(
            found, rates, thresholds.KINDS[kind].criterion.text, _any_jacobian(rates)
        )

    def test(right: Expr, determinant: Expr) -> Pairs:
        if determinant.has(shortness := thresholds.shortness):
            slope, bend = (determinant.diff(shortness, x).subs(shortness, 0) for x in (1, 2))
            least = (
                Min(-slope / bend, len(rates.axes), evaluate=False)
                if bend != 0
                else len(rates.axes)
            )
            determinant = At(determinant, shortness, least)
        yield At(determinant, parameter, right), S.Zero

    text = "Set #1 to 0, and solve for the parameter:"
    if kind == "turing":
        text = (
            r"While the least of #1 lies at a $\sigma$ that the lattice has, it is 0 where the "
            r"discriminant is. Otherwise take the largest $\sigma$. Solve for the parameter:"
        )
    return since(
        text,
        test,
        _criterion(kind, population, state),
        provided=sympy.And(*(~x for x in found.unless if not x.has(nodes.Node))),
    )
