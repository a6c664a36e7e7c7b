"""Closures: the time and the memory from the model to the number."""

from timing import in_fresh_processes

PREAMBLE = """
import networkx as nx, fwsym
from fwsym import Box, Mixed, Network, gallery

def closed(entry, name, order=None, habitat=None, **values):
    start = entry.start if isinstance(entry.start, Mixed) else Mixed(0.5)
    theory = fwsym.derive(entry.example.subs(**values), start=start, habitat=habitat)
    return theory.closure(name, order=order)

contact = lambda *given: closed(gallery.contact_process, *given, b=4)
prey = lambda *given: closed(gallery.predator_prey, *given)
hubs = Network(nx.barabasi_albert_graph(2000, 3, seed=1))
fwsym.derive(gallery.contact_process.model)["mean_equation"]
"""
JOBS = {
    **{
        f"Clusters of {x}, `mean` at t = 10": f"contact('cluster', {x})['mean'](t=10)"
        for x in (8, 10, 12, 14)
    },
    "Clusters of 12, `mean_eq`": "contact('cluster', 12)['mean_eq']()",
    "Clusters of 12, `invasion`": "contact('cluster', 12).thresholds('b')['invasion']()",
    "Pairs on 2,000 sites with hubs, `mean` at t = 10": "contact('pair', None, hubs)['mean'](t=10)",
    "Normal closure on the line, `variance` at t = 10": "prey('normal')['variance'](t=10)",
    "The same on a torus of 32 by 32": "prey('normal', 2, Box(32, 32))['variance'](t=10)",
    "Its third order on a ring of 16": "prey('normal', 3, Box(16))['variance'](t=10)",
}


def closures() -> None:
    in_fresh_processes(PREAMBLE, JOBS)
