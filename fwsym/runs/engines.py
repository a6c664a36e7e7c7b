"""The process that simulates a model at its values."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..models.built_in import GeometricModel, IslandModel, KernelModel, MutatingKernel, SfkppModel
from ..models.habitats import Box, require_habitat
from ..models.lattice import gain_and_loss, has_one_step_polynomials
from ..models.model import Model, exact
from ..models.starts import Start, Step, is_the_front, require_start
from ..models.translation import rules_at
from ..simulate.engines.base import Engine
from ..simulate.engines.general import General, kernel_rules
from ..simulate.engines.one_step import Island, Polynomial, polynomial_rule
from ..simulate.engines.split_step import SplitStep
from ..simulate.engines.tau_leaping.engine import TauLeaping, default_step
from ..simulate.engines.voter.engine import Voter
from ..simulate.spec.domain import Domain
from ..simulate.spec.rules import Rules
from ..support.inputs import POSITIVE, unknown_name
from .specification import domain_of, observed_of, require_finitely_active

METHODS = ("exact", "leap", "deterministic")
LARGEST_EXACT = 10**9
ONE_A_SITE = Rules(("n",), 1, 1, True)


def _dispersal(model: KernelModel) -> Voter:
    if model.kernel is None:
        raise ValueError("KernelModel needs a Kernel to be simulated")
    weights = tuple(model.kernel.weights.tolist())
    return Voter(weights, model.kernel.tail_ratio, *model.required("s"))


def _sfkpp(model: SfkppModel) -> SplitStep:
    D, a, b = model.required("D", "a", "b")
    dx = float(model.values.get("dx", min(1.0, D / b)))
    largest = min(dx**2 / (2 * D), dx / b)
    dt = model.values.get("dt", min(largest / 4, 0.1 * dx / b, 0.05 / max(abs(a), 1e-300)))
    if dt > largest:
        raise ValueError(f"dt must be at most min(dx²/2D, dx/b) = {largest:.6g}, not {float(dt):g}")
    return SplitStep(D, a, b, float(dt), dx)


def _polynomial(model: Model) -> Polynomial | None:
    """None if the front leaks or is frozen, or if the rates couple too many sites to be bounded."""
    point = model.required(*model.ranges)
    if model.rates.subs(dict(zip(model.rates.parameters, map(exact, point), strict=True))).leak:
        return None
    gain, loss = gain_and_loss(model.rates, point)
    try:
        polynomial_rule(gain, loss, model.deme_size())
    except ValueError:
        return None
    return Polynomial(model.deme_size(), gain, loss, int(model.rates.size == 1))


def _copying(model: Model) -> Voter | None:
    """The process of a model with a kernel."""
    if isinstance(model, GeometricModel):
        return Voter.geometric(*model.required("lam", "s"))
    return _dispersal(model) if isinstance(model, KernelModel) else None


def rules_of(model: Model, method: str = "exact") -> Rules:
    """A model's events at its values, with any kernel written out."""
    base, flips = model, []
    if isinstance(model, MutatingKernel):
        base, flips = model.without_mutation, model.required(*model.flips)
    dispersal = _copying(base)
    return kernel_rules(ONE_A_SITE, dispersal, flips) if dispersal else rules_at(model, method)


def _fast_front(model: Model) -> Engine | None:
    if isinstance(model, IslandModel):
        return Island(*model.required("N", "m", "s"))
    if model.rates.kernel:
        return _copying(model)
    return _polynomial(model) if has_one_step_polynomials(model.rates) else None


def require_method(model: Model, method: object, dt: object = None) -> None:
    """Refuse a method that does not exist, or that this model at its values cannot have."""
    if not isinstance(method, str) or method not in METHODS:
        raise unknown_name("method", method, METHODS)
    if dt is not None and method != "leap":
        raise ValueError(f"dt is the step of the method 'leap', and this run's is {method!r}")
    if isinstance(model, SfkppModel):
        return
    model.required(*model.ranges)
    if method == "exact" and model.deme_size() > LARGEST_EXACT:
        raise ValueError(
            f"exact simulation takes N from 1 to {LARGEST_EXACT:,}; for more, use the method 'leap'"
        )
    if method == "leap" and model.rates.kernel:
        raise ValueError("a kernel has one individual a site, so nothing can leap; use 'exact'")


def states_of(rules: Rules, domain: Domain) -> list[list[float]]:
    """Uniform states between which a run is likely to stay."""
    species = len(rules.species)
    patch = np.reshape(domain.patch, (-1, species)).max(axis=0, initial=0)
    drawn = np.multiply(domain.densities or np.zeros(species), rules.size)
    pure = rules.size * np.eye(species) if rules.is_bounded else ()
    return [list(x) for x in (domain.behind, domain.ahead, patch, drawn, *pure)]


def general_engine_of(
    model: Model,
    start: Start | None = None,
    habitat: Box | None = None,
    method: str = "exact",
    observe: Mapping[str, Any] | None = None,
    dt: float | None = None,
) -> General:
    """The general process, which takes any events, start and habitat."""
    if isinstance(model, SfkppModel):
        raise ValueError(
            "SFKPP has no counts, so it has only ensembles of its sharp front on the line: no "
            "other start, habitat, method, observable or trajectory"
        )
    start, habitat = require_start(model, start), require_habitat(model, habitat)
    require_method(model, method, dt)
    dispersal = _copying(model)
    rules = ONE_A_SITE if dispersal else rules_of(model, method)
    domain = domain_of(model, rules, start, habitat, method)
    observed = () if observe is None else observed_of(model, domain, observe)
    engine = General(rules, domain, method, observed, dispersal, model.rates.size == 1)
    if method == "leap":
        step = (
            default_step(rules, states_of(rules, domain))
            if dt is None
            else POSITIVE.number("dt", dt)
        )
        engine = TauLeaping(rules, domain, method, observed, None, engine.counts_kinks, step)
    if not engine.is_random:
        engine.written_out  # noqa: B018  (refuses a kernel that is too wide)
    require_finitely_active(engine)
    return engine


def engine_of(
    model: Model,
    start: Start | None = None,
    habitat: Box | None = None,
    method: str = "exact",
    observe: Mapping[str, Any] | None = None,
    dt: float | None = None,
) -> Engine:
    """A fast engine's process where there is one, and else the general one."""
    if habitat is None and method == "exact" and not observe:
        require_method(model, method, dt)
        if isinstance(model, SfkppModel):
            fast: Engine | None = _sfkpp(model) if start in (None, Step()) else None
        else:
            is_front = not model.rates.misfit and is_the_front(model, require_start(model, start))
            fast = _fast_front(model) if is_front else None
        if fast:
            return fast
    return general_engine_of(model, start, habitat, method, observe, dt)


def obstacle(model: Model, start: Start | None = None, habitat: Box | None = None) -> str | None:
    """Why a model cannot be simulated exactly, if it cannot."""
    try:
        engine_of(model, start, habitat)
    except ValueError as reason:
        return str(reason)
    return None


def can_run(model: Model, start: Start | None = None, habitat: Box | None = None) -> bool:
    return obstacle(model, start, habitat) is None
