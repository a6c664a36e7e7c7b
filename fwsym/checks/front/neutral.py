"""The neutral solution, against its own equations, independent routes and the simulator."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any, cast

import numpy as np
import sympy
import xarray as xr
from scipy.linalg import expm

from ...derivations.core.nodes import U, Weight, Z
from ...derivations.core.symbols import jump, omega, p
from ...derivations.process.rates import total
from ...simulate.engines.split_step import SplitStep
from ...theory.theory import Theory
from ..comparisons import Comparison, Convergence, Numeric, Statistical, Symbolic
from ..context import Context, sample
from ..process import LONGEST_KERNEL
from ..registry import about, check, fronts, no_counts
from ..states import Moments, evaluate

TYPICAL_REPLICAS = 60_000
EXPANDED = ("Z", "width", "variance")


@check("front.laplace_residuals", fronts, neutral=True)
def laplace_residuals(context: Context) -> Iterator[Comparison]:
    """ωẐ_p less the transformed right side, where the solution is explicit."""
    front = context.front
    if front.solution.omega_of_z is None:
        return
    solution, kernel = context.theory["Z_laplace"].derivation.right, front.rates.kernel
    right = context.theory["Z_equation"].derivation.right.subs(
        U, front.solution.system.drift / omega
    )

    def transformed(expression: sympy.Expr) -> sympy.Expr:
        """ω times the transform; a constant stays as it is."""
        return expression.replace(Z, lambda gap: omega * solution.subs(p, abs(gap)))

    def summed(summand: sympy.Expr, limits: Any) -> sympy.Expr:
        assert kernel is not None
        far = sympy.Dummy(positive=True, integer=True)
        sides = sum(summand.subs(jump, x).replace(Weight, lambda _: 1) for x in (jump, -jump))
        near = sum(transformed((kernel.weight * sides).subs(jump, x)) for x in range(1, 4))
        tail = transformed((kernel.weight * sides).subs(jump, far + 3)).subs(far, jump - 3)
        return near + total(tail, 4)

    residuals = []
    for gap in range(3):
        side = transformed(right.subs(p, gap).replace(sympy.Sum, summed))
        residual = omega**2 * solution.subs(p, gap) - side
        residuals.append(residual.subs(omega, front.solution.omega_of_z))
    yield Symbolic("Laplace solution in its equation", "Z_laplace", residuals)


def integrate_system(context: Context, time: float) -> tuple[Any, float]:
    """Z_0, Z_1, … and V at `time`, from the matrix exponential of the truncated ODEs."""
    pairs, noise = (context.theory[f"{x}_equation"].derivation.right for x in ("Z", "variance"))
    size = int(12 * np.sqrt(context.spread * time)) + context.engine.reach + 12
    basis = np.eye(size + 3)  # Z_0 … Z_{size−1}, U, V, and last the point where all are 0
    state = Moments(basis[size], basis[:size])
    sides = [(pairs, {p: gap}) for gap in range(size)]
    sides += [(context.front.solution.system.drift, {}), (noise, {})]
    matrix = np.zeros_like(basis)
    for row, (side, indices) in zip(matrix, sides, strict=False):
        row += evaluate(side, context.values | indices, state, context.kernel)
        row[:-1] -= row[-1]
    final = expm(matrix * time)[:, -1]
    return final[:size], float(final[size + 1])


@check("front.against_odes", fronts, neutral=True)
def against_odes(context: Context) -> Iterator[Comparison]:
    if context.engine.reach > LONGEST_KERNEL:
        return
    theory, time, gaps = context.theory, 16 / context.spread, np.array([1, 2, 5])
    moments, variance = integrate_system(context, time)
    state = Moments(context.drift * time, moments)
    width = state.pairs(1) if context.engine.width_separation else state.pairs(0) / 2
    forms = [name for name in ("Z", "Z_spectral") if name in theory]
    yield Numeric(
        "solution in time against the integrated ODEs",
        " ".join([*forms, "Y width variance"]),
        np.hstack(
            [
                *(theory[x](p=gaps, t=time) for x in [*forms, "Y"]),
                theory["width"](t=time),
                theory["variance"](t=time),
            ]
        ),
        np.hstack(
            [*[moments[gaps]] * len(forms), [state.pairs(gap) for gap in gaps], width, variance]
        ),
        scale=1e-3,
    )
    if "Z_bessel" in theory:  # its number of terms grows with the time, whatever the spread
        series, contour = (theory[x](p=gaps, t=min(time, 50)) for x in ("Z_bessel", "Z"))
        yield Numeric("Bessel series against the contour integral", "Z_bessel", series, contour)
    # Gauss–Laguerre points turn the solution in time back into its transform.
    points, weights = np.polynomial.laguerre.laggauss(100)
    frequency = 8 * (context.spread + 1)
    again = [weights @ theory["Z"](p=gap, t=points / frequency) / frequency for gap in (0, 1)]
    yield Numeric(
        "transform against the solution in time",
        "Z_laplace",
        theory["Z_laplace"](p=[0, 1], omega=frequency),
        again,
        scale=1e-3 / frequency**2,
    )


@check("front.against_mpmath", fronts, neutral=True)
def against_mpmath(context: Context) -> Iterator[Comparison]:
    if context.front.solution.omega_of_z is None:
        return
    results, times = [context.theory[name] for name in ("width", "variance")], [1e-6, 1e12]
    yield Numeric(
        "floats against mpmath, t = 1e-6 and 1e12",
        "width variance",
        [result(t=times) for result in results],
        [result(t=times, digits=12) for result in results],
    )


@check("front.long_times", fronts, neutral=True, written_for=("width_eq",))
def long_times(context: Context) -> Iterator[Comparison]:
    if "offset" not in context.theory or not context.settles:
        return
    theory, length = context.theory, context.theory["offset"]()
    reach = min(context.engine.reach, 3 * np.sqrt(context.spread) + 3)
    times = 400 * (abs(length) + reach + 2) ** 2 / context.spread * np.array([1, 4])
    for name, arguments, order in (("Z", {"p": 2}, 1.5), ("width", {}, 1.5), ("variance", {}, 1)):
        exact, late = (theory[x](t=times, **arguments) for x in (name, f"{name}_long_time"))
        error = (late - exact) / (times if name == "variance" else 1)
        error[np.abs(late - exact) <= 1e-11 * np.abs(exact)] = 0  # below the accuracy of floats
        yield Convergence(
            f"long-time {name}: order of the error", f"{name}_long_time", error, 4, order
        )
    if "Z_uniform" in theory:
        far = {"p": np.round(np.sqrt(context.spread * times[0])) * np.array([1, 2]), "t": times}
        error = theory["Z_uniform"](**far) - theory["Z"](**far)
        yield Convergence("uniform form: order of the error", "Z_uniform", error, 4, 1)

    def at_infinity(name: str, **arguments: Any) -> Any:
        """Richardson's extrapolation in 1/√t."""
        return np.dot([-1, 2], theory[name](t=1e5 * times, **arguments))

    pairs = {
        "Y_eq": (theory["Y_eq"](p=2), at_infinity("Y", p=2)),
        "width_eq": (theory["width_eq"](), at_infinity("width")),
    }
    if "Z_eq" in theory:
        pairs["Z_eq"] = theory["Z_eq"](p=2), at_infinity("Z", p=2)
    distant = 400 * context.engine.reach + 10_000
    pairs["offset"] = length, theory["Y_eq"](p=distant) - distant
    yield Numeric(
        "equilibria against the solution's limits",
        " ".join(pairs),
        [value for value, _ in pairs.values()],
        [limit for _, limit in pairs.values()],
        tolerance=1e-6,
        scale=1e-3,
    )


def _forms(theory: Theory, name: str, kind: str) -> list[str]:
    """The other forms or the expansions of a result."""
    return [
        x for x, form in theory.definitions.items() if (form.form_of, form.kind) == (name, kind)
    ]


def _early(context: Context, data: xr.Dataset) -> Iterator[Statistical]:
    """Z_1 holds the displacement, whose spread is the natural scale of both."""
    theory, time = context.theory, data.time.item()
    spread, forms = np.sqrt(theory["variance"](t=time)), {}
    for name in ["Z", *_forms(theory, "Z", "exact")]:
        with suppress(ValueError):  # the model lacks it, or the series is too long
            forms[name] = theory[name](p=1, t=time)
    values, scale = [*forms.values()], max(abs(forms["Z"]), spread)
    yield sample("Z_1 at an early time", " ".join(forms), data, "Z", values, scale=scale)
    moves = {x: theory[x]() * time for x in ("speed_weak", "speed_corrected") if x in theory}
    if "displacement_weak" in theory:
        moves["displacement_weak"] = theory["displacement_weak"](t=time)
    if moves:
        title, values = "displacement without selection", [*moves.values()]
        yield sample(title, " ".join(moves), data, "displacement", values, scale=spread)


def _late(context: Context, data: xr.Dataset) -> Iterator[Statistical]:
    """Each long-time formula whose range the run reaches, within the error that it declares."""
    time = data.time.item()
    # Y_1 gives Z_1 without the noise of the displacement.
    data = data.assign(Z=context.drift * time - (data.Y - 1) / 2, Z_stderr=data.Y_stderr / 2)
    for name, variable in (
        (x, y) for y in EXPANDED for x in _forms(context.theory, y, "asymptotic")
    ):
        at = {"p": 1} if variable == "Z" else {}
        if name in context.theory and np.isfinite(
            error := context.theory[name].function.error_at(t=time, **at)
        ):
            value, title = context.theory[name](t=time, **at), f"{name} at t = {time:.3g}"
            scale = abs(data[variable].item() - (context.drift * time if at else 0))
            found = sample(title, name, data, variable, value, scale=max(scale, 1e-6))
            yield found.asymptotic(error)


@check("front.neutral_ensemble", fronts, simulates=True, neutral=True, written_for=(*EXPANDED, "Y"))
def neutral_ensemble(context: Context) -> Iterator[Comparison]:
    theory = context.theory
    # A width that is nearly always 0 needs more replicas, and so shorter ones.
    rarity = max(1, 0.1 / ((theory["width_eq"]() if context.settles else 1) or 1))
    last = min(context.affordable_time(rarity * TYPICAL_REPLICAS), 300 / context.spread)
    times = np.array([min(last / 10, 2 / context.spread), last])

    def compare(data: xr.Dataset) -> list[Statistical]:
        pairs = theory["Y"](p=[1, 3], t=times[:, None])
        return [
            *(
                sample(f"{x} to t = {last:.3g}", x, data, x, theory[x](t=times))
                for x in ("width", "variance")
                if x == "width" or context.front.neutral.noise != 0  # else U is conserved
            ),
            sample(f"Y_1 and Y_3 to t = {last:.3g}", "Y", data, "Y", pairs),
            *_early(context, data.isel(time=0, p=0)),
            *_late(context, data.isel(time=1, p=0)),
        ]

    yield from context.sampled(compare, times=times, separations=(1, 3))


@check("front.sfkpp_integrator", no_counts, simulates=True)
def sfkpp_integrator(context: Context) -> Iterator[Comparison]:
    """The neutral width at the model's own steps, against the exact one on its grid."""
    neutral = context.of(context.model.subs(a=0))
    scheme = cast(SplitStep, neutral.engine)
    time = max(min(neutral.affordable_time(10_000), 200 * scheme.D / scheme.b**2), 20 * scheme.dt)
    exact = neutral.theory["width"](t=time, dx=scheme.cell)
    # The splitting errs at second order in b dt, and the start at first order in dt/t.
    allowance = (scheme.b * scheme.dt / scheme.cell) ** 2 / 4 + scheme.dt / time / 4

    def compare(data: xr.Dataset) -> list[Statistical]:
        title = f"neutral width at t = {time:.3g}"
        return [sample(title, "width", data, "width", exact, allowance=allowance)]

    yield from about(neutral, neutral.sampled(compare, times=[time]))
