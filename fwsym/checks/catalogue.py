"""All the checks that apply to one model, whatever its rates."""

from ..models.built_in import MutatingKernel, SfkppModel
from ..models.habitats import Box
from ..models.lattice import LatticeModel
from ..models.model import Model
from ..models.starts import Mixed, Start, uniform
from ..runs.engines import LARGEST_EXACT, can_run, engine_of
from ..simulate.engines.general import General
from ..theory.of_models import is_homogeneous
from ..theory.theory import derive
from . import homogeneous, linear_noise, process
from .front import master, moments, neutral, selection
from .mean_field import continuum, front_diffusion, large_demes
from .registry import Task

OF_MIXTURES = (
    Task(homogeneous.equation),
    Task(homogeneous.in_a_small_box),
    Task(homogeneous.without_bounds),
    Task(homogeneous.decay_in_space),
    Task(homogeneous.long_times),
    Task(linear_noise.in_a_small_box),
    Task(linear_noise.without_bounds),
    Task(homogeneous.in_time, simulates=True),
    Task(homogeneous.at_rest, simulates=True),
    Task(linear_noise.simulation, simulates=True),
)
_OF_RATES = (
    Task(moments.with_selection),
    Task(selection.neutral_point),
    Task(selection.next_term),
    Task(continuum.continuum_limit),
    Task(continuum.mean_field_wave),
    Task(selection.exact_statements, simulates=True),
    Task(selection.weak_displacement, simulates=True),
    Task(selection.steady_front, simulates=True),
    Task(master.simulator, simulates=True),
    Task(master.solution),
    Task(master.weak_selection),
    Task(moments.without_selection, neutral=True),
    Task(moments.of_the_solution, neutral=True),
    Task(neutral.against_odes, neutral=True),
    Task(neutral.laplace_residuals, neutral=True),
    Task(neutral.against_mpmath, neutral=True),
    Task(neutral.long_times, neutral=True),
    Task(neutral.neutral_ensemble, simulates=True, neutral=True),
)
_OF_SFKPP = (
    Task(selection.sfkpp_speed, simulates=True),
    Task(neutral.sfkpp_integrator, simulates=True),
)
_OF_EVENTS = (
    Task(process.local_equations),
    Task(process.continuum_limit),
    Task(process.simulator, simulates=True),
    Task(process.mean_equation, simulates=True),
)
OF_LARGE_DEMES = (
    Task(large_demes.dispersion_relation),
    Task(large_demes.front_class),
    Task(large_demes.equations),
    Task(large_demes.time_stepping),
    Task(front_diffusion.closed_form),
    Task(large_demes.simulation, simulates=True),
)


def has_front(model: Model, start: Start | None, habitat: Box | None) -> bool:
    """Whether the model is set up as a front, and keeps one."""
    return habitat is None and can_run(model, start) and engine_of(model, start).is_front


def _is_only_a_wave(model: Model, start: Start | None, habitat: Box | None) -> bool:
    """Whether the start has a wave, though the exact engine cannot take it."""
    if isinstance(model, SfkppModel) or habitat is not None or can_run(model, start):
        return False
    model.required(*model.ranges)
    return "lattice_speed" in derive(model, start=start)


def require_checkable(model: Model, start: Start | None, habitat: Box | None) -> None:
    """Without a start or a habitat, any events can still be checked in a small box."""
    if isinstance(model, LatticeModel | MutatingKernel) and start is None and habitat is None:
        model.required(*model.ranges)
    elif isinstance(start, Mixed) and is_homogeneous(model, start, habitat):
        model.required(*model.ranges)
        uniform(model, "share", start.share)
        derive(model, start=start, habitat=habitat)
        if model.deme_size() <= LARGEST_EXACT:
            engine_of(model, start, habitat or Box(*[4] * len(model.rates.axes)))
    elif not _is_only_a_wave(model, start, habitat):
        engine_of(model, start, habitat)


def model_tasks(model: Model, start: Start | None = None, habitat: Box | None = None) -> list[Task]:
    if isinstance(model, SfkppModel):
        return [task.of(model) for task in _OF_SFKPP]
    large = [task.of(model, start, habitat) for task in OF_LARGE_DEMES]
    mixed = [
        x.of(model, start, habitat) for x in OF_MIXTURES if is_homogeneous(model, start, habitat)
    ]
    if model.deme_size() > LARGEST_EXACT:
        return [
            Task(process.local_equations).of(model),
            *large,
            *(x for x in mixed if not x.simulates),
        ]
    if not has_front(model, start, habitat):
        start = None if _is_only_a_wave(model, start, habitat) else start
        return [*(task.of(model, start, habitat) for task in _OF_EVENTS), *large, *mixed]
    front = [task.of(model) for task in _OF_RATES] + large
    is_general = isinstance(engine_of(model), General)
    return front + [task.of(model, start) for task in _OF_EVENTS if is_general]
