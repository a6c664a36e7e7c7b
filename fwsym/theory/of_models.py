"""What a model brings to its theory: a catalogue of results, and the setting to derive them in."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NoReturn, TypeVar

from sympy import Expr, Symbol

from ..derivations.catalogue import TOPICS
from ..derivations.core.derivation import Unavailable
from ..derivations.front.front import Front
from ..derivations.front.moments import EVENTS, MOMENTS
from ..derivations.front.neutral import NEUTRAL
from ..derivations.front.selection import SELECTION
from ..derivations.homogeneous.coarsening import COARSENING
from ..derivations.homogeneous.heterozygosity import HETEROZYGOSITY
from ..derivations.homogeneous.population import Homogeneous
from ..derivations.linear_noise.fluctuations import FLUCTUATIONS
from ..derivations.mean_field.continuum import DETERMINISTIC
from ..derivations.mean_field.front_diffusion import DIFFUSION
from ..derivations.mean_field.large_demes import LARGE_DEMES
from ..derivations.pair_correlations.neutral_point import require_neutral
from ..derivations.registry import Catalogue, Definition
from ..models.built_in import SfkppModel
from ..models.habitats import Box, require_habitat
from ..models.kernel_weights import KernelWeights
from ..models.lattice import LatticeModel
from ..models.model import Model, exact
from ..models.starts import Mixed, Start, ends_of, initial_frequencies, is_the_front, require_start
from ..numeric.values import SPECTRUM
from .setting import Setting

AnyModel = TypeVar("AnyModel", bound=Model)
OWN_RESULTS = Catalogue(
    MOMENTS.entries
    | NEUTRAL.entries
    | SELECTION.entries
    | DETERMINISTIC.entries
    | LARGE_DEMES.entries
    | DIFFUSION.entries
)


OF_MIXTURES = HETEROZYGOSITY.entries | COARSENING.entries | FLUCTUATIONS.entries
OF_EVENTS = Catalogue(dict(EVENTS.entries))
OF_EVENTS.include(OWN_RESULTS, but=("rate_up", "rate_down"))
AWAY_FROM_WALLS = "; at sites that have no wall within reach"
NOT_IN_A_BOX = "the theory of a front needs the unbounded line, and not a box"
ON_A_RING = "; with indices and deltas taken around a box that is wider than any event"


def _refusing(entry: Definition, reason: str) -> Definition:
    def refuse(subject: object) -> NoReturn:
        raise Unavailable(reason)

    return replace(entry, derive=refuse)


def _lacks_step(model: Model, start: Start, habitat: Box | None) -> str | None:
    if model.rates.varies_in_space:
        return "a front needs rates that are the same at every site, and these vary with i"
    if habitat is not None:
        return NOT_IN_A_BOX
    try:
        ends_of(model, start)
    except ValueError as reason:
        return str(reason)
    return None


def _lacks_uniformity(model: Model, habitat: Box | None) -> str | None:
    if model.rates.varies_in_space:
        return "it needs rates that are the same at every site, and these vary with i"
    if habitat is not None and habitat.walls:
        return "it needs every site to be alike, and walls set some apart; leave them out"
    return None


def _lacks_offset(entry: Definition, kernel: KernelWeights | None) -> str | None:
    if entry.needs_offset and kernel is not None and not kernel.has_finite_offset:
        return "it needs a finite ℓ, and this kernel's third moment diverges"
    return None


def _fitted(entry: Definition, model: Model, start: Start, habitat: Box | None) -> Definition:
    """An entry as it stands for this start and habitat."""
    if entry.local:
        where = "" if habitat is None else AWAY_FROM_WALLS if habitat.walls else ON_A_RING
        return replace(entry, holds=entry.holds + where)
    if entry.mixed:
        reason = _lacks_uniformity(model, habitat) or _lacks_offset(entry, model.kernel)
        return entry if reason is None else _refusing(entry, reason)
    if entry.any_step:
        reason = _lacks_step(model, start, habitat)
        return entry if reason is None else _refusing(entry, reason)
    if model.rates.misfit:
        return _refusing(entry, model.rates.misfit)
    if habitat is not None:
        return _refusing(entry, NOT_IN_A_BOX)
    if not is_the_front(model, start):
        return _refusing(
            entry, "the theory of a front needs the default start: full sites behind empty ones"
        )
    reason = _lacks_offset(entry, model.kernel)
    return entry if reason is None else _refusing(entry, reason)


def is_homogeneous(model: Model, start: Start | None, habitat: Box | None) -> bool:
    """Whether the start is mixed; or there is none, and the model in its habitat has no front."""
    if isinstance(model, SfkppModel):
        return False
    return isinstance(start, Mixed) or (start is None and bool(habitat or model.rates.leak))


def catalogue_of(model: Model, start: Start | None = None, habitat: Box | None = None) -> Catalogue:
    mixed = OF_MIXTURES if is_homogeneous(model, start, habitat) else {}
    start, habitat = require_start(model, start), require_habitat(model, habitat)
    own = OWN_RESULTS if model.rates.is_one_step else OF_EVENTS
    entries = (TOPICS[model.topic] if model.topic else own).entries | mixed
    return Catalogue({name: _fitted(x, model, start, habitat) for name, x in entries.items()})


def _closes(subject: Front | Homogeneous) -> bool:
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


def _with_own_rates(setting: Setting, model: LatticeModel) -> Setting:
    front = replace(setting.front, stated=model.neutral)
    if not model.rates.misfit and not _closes(front):  # it may yet, at these values
        values = setting.numbers(*model.rates.parameters)
        zeros = {x: value for x, value in values.items() if value == 0}
        fronts = [front.at(x) for x in (_fewest(front, zeros), values) if x]
        whole = (x for x in (front, *fronts) if not x.rates.leak)
        front = next(filter(_closes, fronts), None) or next(whole, front)
    return replace(setting, front=front, check_rates=model.check_rates)


def _with_kernel(setting: Setting, kernel: KernelWeights) -> Setting:
    second, fourth = kernel.moment(2), kernel.moment(4)
    lengths = {"dispersal_length": math.sqrt(second), "step_length": math.sqrt(fourth / second)}
    return replace(setting, values=setting.values | lengths, extra={SPECTRUM: kernel.spectrum})


def _mixture(
    model: Model, setting: Setting, start: Start | None, habitat: Box | None
) -> Homogeneous:
    shares = initial_frequencies(model, start) if isinstance(start, Mixed) else None
    stated = model.neutral if isinstance(model, LatticeModel) else None
    mixture = Homogeneous(model.rates, shares, habitat.sides if habitat else (), stated)
    if model.rates.has_two_types and not _closes(mixture):  # it may yet, at these values
        values = setting.numbers(*model.rates.parameters)
        values.pop(model.rates.size, None)
        for point in ({x: value for x, value in values.items() if value == 0}, values):
            with suppress(ValueError):
                require_neutral(model.rates, point)
                return replace(mixture, stated=tuple(point.items()))
    return mixture


def setting_of(
    model: Model,
    initial: Sequence[int] = (),
    start: Start | None = None,
    habitat: Box | None = None,
) -> Setting:
    shares = tuple(exact(count) / model.deme_size() for count in model.initial_counts(initial))
    front = Front(model.rates, shares)
    with suppress(ValueError):  # the results that need the two states say what is wrong
        if start is not None and (ends := ends_of(model, start)) != ((1,), (0,)):
            front = replace(front, ends=ends)
    setting = Setting(front, model.values, lettering=model.lettering)
    if is_homogeneous(model, start, habitat):
        setting = replace(setting, mixture=_mixture(model, setting, start, habitat))
    if isinstance(model, LatticeModel):
        return _with_own_rates(setting, model)
    if model.kernel is not None:
        return _with_kernel(setting, model.kernel)
    return setting


def without_selection(model: AnyModel) -> AnyModel:
    """The model at its neutral point. Every parameter needs a value."""
    return model.subs(**setting_of(model).neutral_values())
