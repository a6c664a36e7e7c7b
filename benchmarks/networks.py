"""Networks: the simulator against SPoNet and EoN, on hubs, and the theory's time and memory."""

from functools import partial
from typing import Any

import networkx
import numpy as np
import rivals
from timing import Contender, in_fresh_processes, ours, race

from fwsym import Event, LatticeModel, Mixed, Network, near
from fwsym.symbols import i, k, n

SITES, DEGREE, INFECTION = 10_000, 10, 0.3
VOTER = LatticeModel(up=(1 - n[i]) * near(n[i]), down=n[i] * (1 - near(n[i])), capacity=1)
RECOVERY = Event(n[i], {n[i]: -1})
SIS = LatticeModel(events=[Event(INFECTION * n[i] * (1 - n[k]), {n[k]: +1}), RECOVERY], capacity=1)
PROBE = """
import networkx as nx, numpy as np, scipy, fwsym
from fwsym import Mixed, Network, OneMutant, gallery
from fwsym.symbols import i, n

def regular(sites, degree, is_directed=False):
    random = np.random.default_rng(1)
    cycles = degree if is_directed else degree // 2
    orders = [random.permutation(sites).astype(np.int32) for _ in range(cycles)]
    ends = np.concatenate(orders), np.concatenate([np.roll(x, 1) for x in orders])
    matrix = scipy.sparse.csr_array((np.ones(len(ends[0]), bool), ends))
    return Network(matrix if is_directed else matrix + matrix.T)

def simulate(model, habitat):
    fwsym.run(model, habitat=habitat, start=Mixed(0.5), times=[5], replicas=1, profile=0, seed=1)

islands, game = gallery.wright_islands.example, gallery.graph_cooperation.model
mean = fwsym.near(n[i])
voter = fwsym.LatticeModel(up=(1 - n[i]) * mean, down=n[i] * (1 - mean), capacity=1)
fst = lambda habitat: fwsym.derive(islands, habitat=habitat)["fst"]()
weak = lambda habitat: fwsym.derive(game, habitat=habitat, start=OneMutant())["fixation_weak"].expr
"""
JOBS = {
    "`fst`, 2,000 sites of degree 10": "fst(regular(2000, 10))",
    "`fst`, the same with directed edges": "fst(regular(2000, 10, True))",
    "`fst`, a map of 45 by 45": "fst(Network.from_mask(np.ones((45, 45))))",
    "`fixation_weak` of a game, 2,000 sites with hubs": (
        "weak(Network(nx.barabasi_albert_graph(2000, 5, seed=1)))"
    ),
    "The same on the map": "weak(Network.from_mask(np.ones((45, 45))))",
    "The same on a path of 2,000": "weak(Network(nx.path_graph(2000)))",
    "`effective_size`, 2,000 sites of degree 10": (
        "fwsym.derive(islands, habitat=regular(2000, 10))['effective_size']()"
    ),
    "`heterozygosity` at t = 100, 2,000 sites of degree 10": (
        "fwsym.derive(islands, habitat=regular(2000, 10), start=Mixed(0.5))"
        "['heterozygosity'](t=100)"
    ),
    "`fst`, 4,000 sites of degree 10": "fst(regular(4000, 10))",
    "Simulating the voter model, 1,000,000 sites of degree 4": "simulate(voter, regular(10**6, 4))",
    "The same with degree 10": "simulate(voter, regular(10**6, 10))",
}


def _ours(model: LatticeModel, graph: Any, end: float) -> Contender:
    return ours(model, end, 4, start=Mixed(0.5), habitat=Network(graph), profile=0, separations=())


def voters_with_sponet(graph: Any, end: float) -> Contender:
    """SPoNet counts no events, so they are taken from fwsym's run of the same process."""
    import sponet

    model = sponet.CNVM(sponet.CNVMParameters(num_opinions=2, network=graph, r=1, r_tilde=0))
    events, _ = _ours(VOTER, graph, end)()
    model.simulate(1, t_eval=2)

    def work() -> float:
        for seed in range(4):
            model.simulate(end, t_eval=2, rng=np.random.default_rng(seed))
        return events

    return partial(rivals.timed, work)


def sis_with_eon(graph: Any) -> Contender:
    import EoN

    def work() -> float:
        return len(EoN.fast_SIS(graph, INFECTION, 1, rho=0.5, tmax=10)[0]) - 1.0

    return partial(rivals.timed, work)


def networks() -> None:
    regular = networkx.random_regular_graph(DEGREE, SITES, seed=1)
    hubs = networkx.barabasi_albert_graph(SITES, DEGREE // 2, seed=1)
    print(
        "\n| One against another | ns an event | The other's | Ratio |\n| --- | --- | --- | --- |"
    )
    race(
        "SPoNet's voter model, against ours",
        voters_with_sponet(regular, 300),
        _ours(VOTER, regular, 300),
        5,
    )
    race("EoN's `fast_SIS`, against ours", sis_with_eon(regular), _ours(SIS, regular, 100), 3)
    for name, model, end in (("the voter model", VOTER, 300), ("SIS", SIS, 100)):
        race(
            f"{name} with hubs, against without",
            _ours(model, hubs, end),
            _ours(model, regular, end),
            5,
        )


def network_sizes() -> None:
    in_fresh_processes(PROBE, JOBS)
