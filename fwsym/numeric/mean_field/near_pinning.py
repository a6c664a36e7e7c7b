"""A narrow front near pinning, which waits at each site, followed in time on the lattice itself."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from ...support.inputs import Array
from .comoving import Mesh, Scales
from .equation import Equation

MOST_PASSAGES = 150
MOST_SITES = 600
NOT_FOUND = "the solver failed to find"
PATIENCE = 1e8  # in the slow time; a front that has not moved by then is pinned


def _moved(values: Array, sites: int, is_adjoint: bool = False) -> Array:
    """A profile as seen from so many sites further on."""
    wide = np.pad(values, ((0, 0), (1, 1)), "edge")
    wide[:, 0 if is_adjoint else -1] = 0
    return wide[:, 1 + sites : 1 + sites + values.shape[1]]


@dataclass(frozen=True)
class NearPinning:
    """`passage` is the solution over the passage of one site, or None if the front is pinned."""

    mesh: Mesh
    profile: Array
    passage: Any = None
    direction: int = 0

    @property
    def speed(self) -> float:
        return float(self.direction / self.passage.t_max) if self.direction else 0.0

    @property
    def points(self) -> Array:
        return self.mesh.points

    @cached_property
    def _shift_mode(self) -> tuple[float, Array]:
        """Of a pinned front: the rate at which a shift decays, and the adjoint of that mode."""
        rates, left, right = scipy.linalg.eig(self.mesh.jacobian(self.profile).toarray(), left=True)
        shift = ((self.mesh.slope(1) + self.mesh.slope(-1)) @ self.profile.T).T.ravel() / -2
        overlaps = (left.conj() * right).sum(axis=0)
        parts = (shift @ left.conj()) / overlaps * (shift @ right) / (shift @ shift)
        mode = int(np.argmin(np.abs(parts - 1)))
        adjoint = left[:, mode].real
        return float(abs(rates[mode])), (adjoint / (adjoint @ shift)).reshape(self.profile.shape)

    @property
    def stiffness(self) -> float:
        """How fast a pinned front returns to its place."""
        return self._shift_mode[0]

    def projection(self) -> float:
        """The mean of Σ rate·(w·jump)² over a passage, with w from the adjoint run backwards."""
        if not self.direction:
            return float(self.mesh.noise(self.profile, self._shift_mode[1]).sum())
        mesh, shape, period = self.mesh, self.profile.shape, self.passage.t_max

        def jacobian(time: float, flat: Array) -> Array:
            return np.asarray(-mesh.jacobian(self.passage(time).reshape(shape), True).toarray())

        velocity = mesh.drift(self.passage(period).reshape(shape))
        adjoint, found = velocity, np.nan
        for _ in range(MOST_PASSAGES):
            adjoint = adjoint * self.speed / (adjoint * velocity).sum()
            path = scipy.integrate.solve_ivp(
                lambda time, flat: jacobian(time, flat) @ flat,
                (period, 0),
                adjoint.ravel(),
                "LSODA",
                jac=jacobian,
                rtol=1e-7,
                atol=1e-10 * np.abs(adjoint.ravel()[np.abs(velocity).argmax()]),
                max_step=period / 100,
            )
            states = zip(self.passage(path.t).T, path.y.T, strict=True)
            noise = [mesh.noise(x.reshape(shape), w.reshape(shape)).sum() for x, w in states]
            previous, found = found, -scipy.integrate.simpson(noise, x=path.t) / period
            if abs(found - previous) < 1e-4 * found:
                return float(found)
            adjoint = _moved(path.y[:, -1].reshape(shape), -self.direction, True)
        raise ValueError(f"{NOT_FOUND} the adjoint mode, which did not settle")


def _passage(mesh: Mesh, profile: Array, scales: Scales) -> tuple[Any, int]:
    """Until the lead passes half its height at the site 1, or falls below it at the site −1."""
    lead, shape = profile[scales.lead], profile.shape
    level, origin = lead[np.abs(lead).argmax()] / 2, scales.lead * shape[1] - int(mesh.points[0])

    def distance(time: float, flat: Array) -> float:
        return float(min(1 - flat[origin + 1] / level, flat[origin - 1] / level - 1))

    distance.terminal = True  # type: ignore[attr-defined]
    path = scipy.integrate.solve_ivp(
        lambda time, flat: mesh.drift(flat.reshape(shape)).ravel(),
        (0, PATIENCE / scales.slow_rate),
        profile.ravel(),
        "LSODA",
        dense_output=True,
        events=distance,
        jac=lambda time, flat: mesh.jacobian(flat.reshape(shape)).toarray(),
        rtol=1e-9,
        atol=1e-13,
    )
    if not path.success:
        return None, 0
    last = path.y[:, -1] / level
    is_forwards = abs(last[origin + 1] - 1) < abs(last[origin - 1] - 1)
    return path, path.status * (1 if is_forwards else -1)


def wave_near_pinning(equation: Equation, scales: Scales) -> NearPinning | None:
    """None if the front is too wide for this method, or does not settle."""
    rear = int(30 * scales.long) + 4 * equation.reach
    points = np.arange(-rear, rear + int(60 * (scales.tip or 0)) + 1.0)
    if len(points) * equation.species > MOST_SITES:
        return None
    mesh, previous = Mesh(equation, points), np.nan
    profile = np.outer(equation.behind - equation.ahead, points <= 0)
    for _ in range(MOST_PASSAGES):
        path, direction = _passage(mesh, profile, scales)
        if path is None:
            return None
        profile = _moved(path.y[:, -1].reshape(profile.shape), direction)
        if not direction:
            return NearPinning(mesh, profile)
        wave = NearPinning(mesh, profile, path.sol, direction)
        if abs(wave.speed - previous) < 1e-6 * abs(wave.speed):
            return wave
        previous = wave.speed
    return None
