"""A split-step integrator of ∂u/∂t = D u″ + a u(1 − u) + √(b u(1 − u)) η.

Each step diffuses, grows logistically, and then draws every cell's value as a binomial
fraction. Unlike a clipped Euler step, that draw keeps the mean exact and leaves 0 and 1
absorbing. The scheme is approximate: first order in dt and in dx.
"""

import math
from typing import NamedTuple

import numpy as np

from .compiled import Floats, Words, compiled
from .observe import GROWTH, Recorder, record, should_stop, steps_of


class Scheme(NamedTuple):
    """The equation in units of one cell, and the largest step."""

    diffusion: float
    growth: float
    noise: float
    dt: float


@compiled
def _step(scheme: Scheme, profile: Floats, dt: float) -> tuple[Floats, int, int, float]:
    """The next profile without its pure ends, its start's move, cells changed, and the growth."""
    padded = np.zeros(len(profile) + 4)
    padded[0] = padded[1] = 1.0
    for cell in range(len(profile)):
        padded[cell + 2] = profile[cell]
    # Wright–Fisher noise destroys the share 1 − exp(−b dt) of u(1 − u), and a sample of M the
    # share 1/M. Choosing between the two nearest whole M matches that exactly.
    loss, gain = -math.expm1(-scheme.noise * dt), math.expm1(scheme.growth * dt)
    fewer = int(min(1 / loss, 1e9))
    chance_of_fewer = (loss * (fewer + 1) - 1) * fewer
    after, changed, grown = np.empty(len(profile) + 2), 0, 0.0
    for cell in range(len(after)):
        before = padded[cell + 1]
        u = before + scheme.diffusion * dt * (padded[cell] + padded[cell + 2] - 2 * before)
        if 0 < u < 1:
            growth = gain * u * (1 - u) / (1 + gain * u)
            u, grown = u + growth, grown + growth
            sample = fewer + (np.random.random() >= chance_of_fewer)
            u = np.random.binomial(sample, min(u, 1.0)) / sample
        after[cell] = u
        changed += u != before
    first, end = 0, len(after)
    while first < end and after[first] >= 1:
        first += 1
    while first < end and after[end - 1] <= 0:
        end -= 1
    return after[first:end], first - 1, changed, grown


@compiled
def simulate_sfkpp(scheme: Scheme, key: Words, first: int, recorder: Recorder) -> None:
    """Run a batch of replicas from a sharp front, numbered from `first`."""
    for replica in range(len(recorder.series)):
        # numba keeps this generator per thread, and a replica never leaves its thread.
        np.random.seed(np.uint32(key[0] + np.uint64(first + replica)))
        profile, origin, time, events, growth = np.empty(0), 1, 0.0, 0, 0.0
        for sample, until in enumerate(recorder.times):
            steps = math.ceil((until - time) / scheme.dt * (1 - 1e-12))
            dt = (until - time) / max(steps, 1)
            for step in range(steps):
                if should_stop(recorder, replica, time + step * dt):
                    return
                profile, moved, changed, grown = _step(scheme, profile, dt)
                origin, events, growth = origin + moved, events + changed, growth + grown
            time = until
            edges, levels = steps_of(profile, origin)
            record(recorder, replica, sample, edges, levels, events)
            recorder.series[replica, sample, GROWTH] = growth
