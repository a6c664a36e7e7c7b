"""Closures for sites of one individual, against published values and independent equations."""

import itertools

import networkx as nx
import numpy as np
import pytest
import sympy
from scipy import sparse
from scipy.integrate import solve_ivp
from scipy.sparse.linalg import expm_multiply

import fwsym
from fwsym import Box, Event, LatticeModel, Mixed, Network, gallery, near
from fwsym.symbols import i, j, k, n, t

from zoo import A, B, I, S

slow = pytest.mark.slow
b, g = sympy.symbols("b g", nonnegative=True)
CONTACT, HALF = gallery.contact_process.model, Mixed(0.5)
DIMERS = LatticeModel(
    events=[Event((1 - n[i]) * (1 - n[i + 1]), {n[i]: 1, n[i + 1]: 1})], capacity=1
)
RECOVERY = Event(g * I[i], {I[i]: -1, S[i]: +1})
SIS = LatticeModel(events=[Event(b * I[i] * S[k], {S[k]: -1, I[k]: +1}), RECOVERY], capacity=1)


def regular(degree):
    return Network(nx.random_regular_graph(degree, 30, seed=1))


def closed(model, name, order=None, start=HALF, habitat=None):
    return fwsym.derive(model, start=start, habitat=habitat).closure(name, order=order)


@pytest.mark.parametrize(
    ("order", "threshold", "density"),
    [
        (1, 1, (b - 1) / b),
        (2, 2, (b - 2) / (b - 1)),
        (3, 1 + sympy.sqrt(2), (b**2 - 2 * b - 1) / (b**2 - b - 1)),
    ],
)
def test_short_clusters_of_the_contact_process_have_formulas(order, threshold, density):
    own = closed(CONTACT, "cluster", order)
    assert own.thresholds(b)["invasion"].expr == threshold
    assert sympy.cancel(own["mean_eq"].expr - density) == 0
    assert own["mean_eq"](b=[0.5, 4]) == pytest.approx([0, float(density.subs(b, 4))], abs=1e-9)


@pytest.mark.parametrize(
    ("order", "threshold", "density"),
    [
        (4, 2.62905, 0.622568),
        pytest.param(5, 2.75893, 0.615410, marks=slow),
        pytest.param(6, 2.84567, 0.611365, marks=slow),
    ],
)
def test_longer_clusters_have_their_numbers(order, threshold, density):
    own = closed(CONTACT, "cluster", order, start=None)
    assert own.thresholds(b)["invasion"]() == pytest.approx(threshold, abs=5e-6)
    assert own["mean_eq"](b=4) == pytest.approx(density, abs=5e-7)


@slow
@pytest.mark.long
def test_twelve_sites_go_on_towards_the_truth():
    clusters = [closed(CONTACT, "cluster", x) for x in (8, 10, 12)]
    thresholds = [x.thresholds(b)["invasion"]() for x in clusters]
    assert thresholds == pytest.approx([2.954, 3.020, 3.063], abs=5e-4)  # as the manual has them
    around = clusters[-1]["mean_eq"](b=thresholds[-1] * np.array([0.98, 1.02]))
    assert around[0] == 0 < around[1]
    assert clusters[-1]["mean"](b=4, t=1) == pytest.approx(clusters[0]["mean"](b=4, t=1), 1e-7)
    assert "the first of 2,080 equations" in repr(clusters[-1]["equations"])


@pytest.mark.parametrize(("habitat", "z"), [(Box(9, 9), 4), (regular(3), 3)], ids=str)
def test_pairs_with_any_number_of_neighbours(habitat, z):
    pairs = closed(CONTACT, "pair", habitat=habitat)
    assert sympy.cancel(pairs["mean_eq"].expr - ((z - 1) * b - z) / ((z - 1) * b - 1)) == 0
    assert pairs.thresholds(b)["invasion"].expr == sympy.Rational(z, z - 1)


@pytest.mark.parametrize("order", [2, 3, 5])
def test_the_adsorption_of_dimers_is_exact(order):
    """P. J. Flory, J. Am. Chem. Soc. 61, 1518 (1939), for the final coverage."""
    own, times = closed(DIMERS, "cluster", order, Mixed(0)), np.array([0.1, 1, 5])
    assert own["mean"](t=times) == pytest.approx(1 - np.exp(-2 * (1 - np.exp(-times))), 1e-8)
    assert own["mean_eq"]() == pytest.approx(1 - np.exp(-2), 1e-8)


def test_the_mean_field_of_dimers_is_not_exact():
    assert closed(DIMERS, "mean_field", start=Mixed(0))["mean"](t=5) == pytest.approx(10 / 11)


def test_demes_of_one_are_sites_of_one():
    """The biased voter model. A cluster of mutants grows if s > 0."""
    own = closed(fwsym.IslandModel(N=1, m=1), "pair", start=Mixed(0.3))
    assert own["mean"](s=0, t=3) == pytest.approx(0.3)
    assert own["mean_eq"](s=[-0.5, 0.5]) == pytest.approx([0, 1])


@pytest.mark.parametrize("habitat", [Box(9, 9), regular(3)], ids=str)
def test_a_type_can_fill_every_site(habitat):
    voter = LatticeModel(up=2 * (1 - n[i]) * near(n[i]), down=n[i] * (1 - near(n[i])), capacity=1)
    assert closed(voter, "pair", habitat=habitat)["mean_eq"]() == pytest.approx(1)


def test_the_ising_chain_relaxes_exactly():
    pairs = closed(gallery.glauber.model, "pair", start=Mixed(0.9))
    assert pairs["mean"](g=0.6, t=2) == pytest.approx(0.5 + 0.4 * np.exp(-0.8), 1e-8)
    assert pairs["mean_eq"].expr == sympy.S.Half


@pytest.mark.parametrize(
    "graph",
    [nx.random_regular_graph(5, 40, seed=2), nx.karate_club_graph()],
    ids=["regular", "karate"],
)
def test_pairs_agree_with_the_pairwise_sis_of_eon(graph):
    import EoN

    options = {"rho": 0.1, "tmax": 6, "tcount": 7}
    times, _, infected = EoN.SIS_heterogeneous_pairwise_from_graph(graph, 0.5, 1.2, **options)
    pairs = closed(SIS, "pair", None, Mixed({S: 0.9, I: 0.1}), Network(graph, weight=None))
    assert pairs["mean"](b=0.5, g=1.2, t=times)[:, 1] == pytest.approx(infected / len(graph), 2e-6)


def test_the_mean_field_of_a_star_has_its_threshold():
    """The hub and its 9 leaves infect each other, so R₀ is √9·b/g."""
    own = closed(SIS, "mean_field", None, Mixed({S: 0.9, I: 0.1}), Network(nx.star_graph(9)))
    assert own.thresholds(b)["invasion"](g=1.5) == pytest.approx(0.5, 1e-7)


MAJORITY = LatticeModel(
    events=[
        Event((1 - n[i]) * sympy.exp(2 * near(n[i])) / 3, {n[i]: +1}),
        Event(n[i] * sympy.Piecewise((1, near(n[i]) < 0.5), (0.2, True)), {n[i]: -1}),
        Event(n[i] * n[k] / fwsym.degree[k], {n[i]: -1, n[k]: -1}),
    ],
    capacity=1,
)


@pytest.mark.parametrize("name", ["mean_field", "pair"])
@pytest.mark.parametrize(("box", "z"), [(Box(30), 2), (Box(9, 9), 4)], ids=str)
def test_a_lattice_and_a_network_of_its_degree_agree(name, box, z):
    """Their equations come from separate code."""
    first, second = (closed(MAJORITY, name, habitat=x)["mean"](t=[1, 4]) for x in (box, regular(z)))
    assert first == pytest.approx(second, 1e-8)


@pytest.mark.parametrize("name", ["mean_field", "pair"])
def test_diagonal_neighbours_keep_a_product_state(name):
    """Swaps in any direction leave independent sites independent, at any rates of flipping."""
    steps = [(1, 1), (1, 0), (0, 1), (-1, 2)]
    swaps = [
        Event(x * (1 - y), {x: -1, y: +1})
        for x, y in ((n[i, j], n[i + p, j + q]) for p, q in steps)
    ]
    model = LatticeModel(up=1 - n[i, j], down=2 * n[i, j], events=swaps, capacity=1)
    own = closed(model, name, start=Mixed(0.9))
    assert own["mean"](t=0.4) == pytest.approx(1 / 3 + (0.9 - 1 / 3) * np.exp(-1.2), 1e-8)
    assert set(own.derivation("equations").outcomes.values()) == {"passed"}


def random_process(seed):
    """Three states. A rate has any dependence on the right neighbour, and some events change it."""
    random, jumps = np.random.default_rng(seed), []
    for _ in range(5):
        before, after = (tuple(random.integers(3, size=2).tolist()) for _ in range(2))
        if before != after:
            jumps.append((before, after, random.integers(1, 9, size=3) / 8))
    jumps += [((x, 0), ((x + 1) % 3, 0), np.array([1, 2, 3]) / 8) for x in range(3)]

    def shows(state, site):
        return [1 - A[site] - B[site], A[site], B[site]][state]

    events = []
    for before, after, rates in jumps:
        changes = {
            x[i + d]: (after[d] == state) - (before[d] == state)
            for d in range(2)
            for state, x in ((1, A), (2, B))
        }
        left = sympy.Piecewise(
            *((float(rates[x]), sympy.Eq(A[i - 1] + 2 * B[i - 1], x)) for x in range(2)),
            (float(rates[2]), True),
        )
        rate = shows(before[0], i) * shows(before[1], i + 1) * left
        events.append(Event(rate, {x: y for x, y in changes.items() if y}))
    return LatticeModel(events=events, capacity=1), jumps


def on_a_ring(jumps, chances, time, sites=9):
    """The mean of each species, by the master equation."""
    states = np.array(list(itertools.product(range(3), repeat=sites)))
    digits, flows = 3 ** np.arange(sites)[::-1], sparse.csr_array((3**sites,) * 2)
    for (before, after, rates), site in itertools.product(jumps, range(sites)):
        pair = [site, (site + 1) % sites]
        (sources,) = np.nonzero((states[:, pair] == before).all(axis=1))
        targets = sources + np.subtract(after, before) @ digits[pair]
        flows += sparse.csr_array(
            (rates[states[sources, site - 1]], (targets, sources)), flows.shape
        )
    generator = flows - sparse.diags_array(flows.sum(axis=0))
    found = expm_multiply(generator * time, np.prod(np.array(chances)[states], axis=1))
    return {A: found @ (states[:, 0] == 1), B: found @ (states[:, 0] == 2)}


@pytest.mark.parametrize("seed", [0, *(pytest.param(x, marks=slow) for x in range(1, 12))])
def test_clusters_of_random_processes_converge_to_the_master_equation(seed):
    model, jumps = random_process(seed)
    exact, start = on_a_ring(jumps, [0.5, 0.3, 0.2], 0.5), Mixed({A: 0.3, B: 0.2})
    exact = [exact[x] for x in model.rates.species]
    errors = [
        np.abs(closed(model, "cluster", x, start)["mean"](t=0.5) - exact).max() for x in (1, 4)
    ]
    assert errors[1] < min(2e-6, errors[0] / 100)


def test_species_may_come_to_share_a_site_that_they_do_not_share_at_first():
    """C is a landscape's cover, which the rate of A reads, and which comes and goes by itself."""
    C = fwsym.species("C")
    events = [
        Event((1 - A[i] - B[i]) * (1 + C[i]), {A[i]: +1}),
        Event(A[i], {A[i]: -1, B[i]: +1}),
        Event(B[i], {B[i]: -1}),
        Event(1 - C[i], {C[i]: +1}),
    ]
    own = closed(LatticeModel(events=events, capacity=1), "mean_field", start=Mixed({A: 0.5}))
    assert own["mean"](t=1)[2] == pytest.approx(1 - np.exp(-1), 1e-8)
    assert own["mean_eq"]() == pytest.approx([0.4, 0.4, 1])


def test_the_equations_that_are_shown_give_the_numbers():
    own = closed(CONTACT.subs(b=3), "cluster", 3, Mixed(1))
    rate = sympy.lambdify([own.unknowns], list(own["equations"].expr))
    names = [x.name[3:6] for x in own.unknowns]
    start = [(1 - 1e-12) ** x.count("1") * 1e-12 ** x.count("0") for x in names]
    end = solve_ivp(lambda _, x: rate(x), (0, 2), start, rtol=1e-10, atol=1e-13).y[:, -1]
    mean = sum(y * (1 + (x != x[::-1])) for x, y in zip(names, end, strict=True) if x[1] == "1")
    assert own["mean"](t=2) == pytest.approx(mean, 1e-7)
    assert own["variance"](t=2) == pytest.approx(mean * (1 - mean), 1e-7)


def test_a_short_pulse_is_not_stepped_over():
    cull = sympy.Piecewise((1000, (t > 50) & (t < 50.001)), (0, True))
    own = closed(LatticeModel(events=[Event(cull * n[i], {n[i]: -1})], capacity=1), "pair")
    assert own["mean"](t=[49, 100]) == pytest.approx([0.5, 0.5 / np.e], 1e-6)
    assert "constant in time" in own.unavailable["mean_eq"]


def test_stiff_rates_and_a_tiny_start():
    swap = Event(1e7 * n[i] * (1 - n[k]), {n[i]: -1, n[k]: +1})
    stirred = LatticeModel(events=[*CONTACT.rates.events, swap], capacity=1).subs(b=3)
    found = closed(stirred, "cluster", 3, Mixed(1e-12))["mean"](t=[5, 40])
    assert found == pytest.approx([1e-12 * np.exp(10), 2 / 3], 1e-4)


def test_a_population_recovers_from_a_deep_trough():
    """It falls by e^(−100), and then grows for as long. 1/u obeys a linear equation."""
    births = sympy.Piecewise((0, t < 100), (2, True))
    model = LatticeModel(up=births * (1 - n[i]) * near(n[i]), down=n[i], capacity=1)
    found = closed(model, "mean_field")["mean"](t=[100, 200])
    assert found == pytest.approx([0.5 * np.exp(-100), 0.25], rel=1e-6, abs=0)


def test_a_limit_that_is_reached_as_a_power():
    merge = Event(n[i] * n[k], {n[i]: -1})
    assert closed(LatticeModel(events=[merge], capacity=1), "mean_field")["mean_eq"]() == 0


def test_a_steady_state_that_depends_on_the_start_needs_one():
    with pytest.raises(ValueError, match="depends on the start"):
        closed(gallery.exclusion.model, "pair", start=None)["mean_eq"](D=1, v=0.5)
    share = sympy.Symbol("share", positive=True)
    own = closed(gallery.exclusion.model, "pair", start=Mixed(share))
    assert own["mean_eq"](D=1, v=0.5, share=0.3) == pytest.approx(0.3)
    with pytest.raises(ValueError, match="does not fit a site"):
        own["mean"](D=1, v=0.5, share=1.3, t=1)


def test_a_population_may_persist_where_it_cannot_invade():
    """Births need two parents, so du/dt = b u²(1 − u) − u, whose roots meet at b = 4."""
    model = LatticeModel(up=b * (1 - n[i]) * n[i - 1] * n[i + 1], down=n[i], capacity=1)
    own = closed(model, "mean_field", start=Mixed(0.2))
    assert own.thresholds(b)["persistence"]() == pytest.approx(4, 1e-5)
    assert own["mean_eq"](b=[5, 8]) == pytest.approx([0, 0.5 + 0.125**0.5], abs=1e-8)
    with pytest.raises(ValueError, match=r"a search of b from .* found no value"):
        own.thresholds(b)["invasion"]()


def test_a_threshold_may_lie_above_the_values_at_which_the_population_lasts():
    model = LatticeModel(up=4 * (1 - n[i]) * near(n[i]), down=g * n[i], capacity=1)
    for found in closed(model, "cluster", 5).thresholds(g).values():
        assert found() == pytest.approx(4 / 2.75893, 1e-5)


def test_a_parameter_may_have_the_letter_of_the_probabilities():
    model = LatticeModel(up=sympy.Symbol("P") * (1 - n[i]) * near(n[i]), down=n[i], capacity=1)
    assert "Write P̃, with a row" in repr(closed(model, "pair")["equations"])


def test_an_infection_with_immunity_has_the_published_threshold():
    """(g + 1)/(2 + 3g) for each neighbour: J. Joo and J. L. Lebowitz, PRE 70, 036114 (2004)."""
    R = fwsym.species("R")
    events = [
        Event(b * I[i] * (1 - I[k] - R[k]), {I[k]: +1}),
        Event(I[i], {I[i]: -1, R[i]: +1}),
        Event(g * R[i], {R[i]: -1}),
    ]
    own = closed(LatticeModel(events=events, capacity=1), "pair", None, Mixed({I: 0.1}), Box(9, 9))
    assert own.thresholds(b)["invasion"](g=0.5) == pytest.approx(1.5 / 3.5, 1e-7)


def test_a_parasite_invades_its_host_at_the_steady_state():
    """The host fills 2/3 of the sites, so the parasite needs 2b/3 > 1."""
    events = [
        Event(3 * (1 - A[i] - B[i]) * near(A[i]), {A[i]: +1}),
        Event(b * A[i] * near(B[i]), {A[i]: -1, B[i]: +1}),
        *(Event(x[i], {x[i]: -1}) for x in (A, B)),
    ]
    own = closed(LatticeModel(events=events, capacity=1), "mean_field", start=Mixed({A: 0.1}))
    assert own.thresholds(b)["invasion"]() == pytest.approx(1.5, 1e-7)
