"""Closures of rising order beside the truth. Their errors are measurements, and fail no check."""

import math
import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ..derivations.closures.registry import CLOSURES
from ..derivations.closures.results import NEEDS_A_START
from ..derivations.closures.site_states import states_of
from ..derivations.core.derivation import Unavailable
from ..models.habitats import Habitat
from ..models.model import Model
from ..models.problem import Problem
from ..models.starts import Start
from ..numeric.closures.integration import NoSolution
from ..runs import site_moments
from ..runs.planning import ascending, seed_or_fresh
from ..support.inputs import Array, unknown_name, whole_from
from ..support.progress import announced, progress_bar
from ..theory.closures import closed_population
from ..theory.theory import Closed
from ..theory.validity import in_words
from ..typeset.text import literal_markdown, markdown_table

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

QUANTITIES = ("mean", "variance")
LADDER = {
    "mean_field": (1,),
    "pair": (2,),
    "cluster": (3, 4, 6, 8),
    "lognormal": (2,),
    "normal": (2, 3, 4),
}
MOST_PATTERNS, EVENTS = 300, 2e8
NEGLIGIBLE = 1e-10  # a true value this small is beyond the solvers, and has no relative error


def ladder(problem: Problem) -> list[Closed]:
    """The closures that fit and are quick, by rising order. Those of users come last."""
    plain, found = closed_population(problem, "mean_field"), []
    for name, orders in (
        LADDER | {x: y.orders for x, y in CLOSURES.items() if x not in LADDER}
    ).items():
        for own in (replace(plain, closure=CLOSURES[name], order=x) for x in orders):
            if own.has_sites_of_one:
                is_slow = own.order > 2 and len(states_of(own.rates)) ** own.order > MOST_PATTERNS
            else:
                is_plain = len(own.rates.axes) == len(own.rates.species) == 1
                is_slow = own.needs_a_ring and own.order > 2 + is_plain
            if not (is_slow and name in LADDER) and not own.why_unfit:
                found.append(Closed(problem, own))
    return found


def _time_course(closed: Closed, times: Array) -> tuple[Array, str]:
    """With NaN from where it diverges, and anything that a call would warn of."""
    values, note = np.full((2, len(times), len(closed.problem.rates.species)), np.nan), ""
    while len(times):
        try:
            for place, name in enumerate(x for x in QUANTITIES if x == "mean" or x in closed):
                found, violations = closed[name].function.evaluate({"t": times}, None)
                values[place, : len(times)] = found.reshape(len(times), -1)
            said = in_words(violations).partition(". Use")[0]
            return values, note or (f"it {said}" if said else "")
        except NoSolution as failure:
            note, times = note or str(failure), times[:-1][times[:-1] < 0.999 * failure.time]
        except Unavailable as reason:  # a user's rule may not suit this model
            return values, str(reason)
    return values, note


def _share(value: float) -> str:
    if math.isnan(value):
        return ""
    return f"{value:+.2%}" if abs(value) < 100 else f"{100 * value:+.1e}%"


class ClosureErrors:
    """How far some closures lie from the truth. It comes from :func:`fwsym.compare_closures`.

    It displays as a table. An error is the closure's value over the true one, less 1.

    Attributes
    ----------
    data : xarray.Dataset
        The ``mean`` and the ``variance`` over ``closure``, ``time`` and ``species``; and
        ``true_mean`` and ``true_variance``, each with its ``_stderr``. From where a closure
        diverges its values are NaN. The ``note`` of each closure says what it warns of.

    Examples
    --------
    >>> import fwsym
    >>> model = fwsym.gallery.contact_process.model.subs(b=4)
    >>> errors = fwsym.compare_closures(model, start=fwsym.Mixed(1), habitat=fwsym.Box(12))
    >>> errors.data.attrs["truth"]
    'the exact master equation'
    """

    def __init__(self, data: xr.Dataset) -> None:
        self.data = data

    def _errors(self, quantity: str) -> xr.DataArray:
        truth = self.data[f"true_{quantity}"]
        return self.data[quantity] / truth.where(truth > NEGLIGIBLE) - 1

    @property
    def table(self) -> "pd.DataFrame":
        """For each species and closure, the last mean and variance, and their errors.

        An error is given at the last time, and where it is largest.
        """
        columns: dict[str, xr.DataArray] = {}
        for name in QUANTITIES:
            errors = self._errors(name)
            worst = errors.isel(time=abs(errors).fillna(-1).argmax("time"), drop=True)
            columns |= {
                name: self.data[name].isel(time=-1, drop=True),
                f"{name}_error": errors.isel(time=-1, drop=True),
                f"largest_{name}_error": worst.drop_vars("time", errors="ignore"),
            }
        return xr.Dataset(columns).to_dataframe(["species", "closure"])

    def _rows(self) -> Iterator[list[str]]:
        """For sites of one individual the variance follows from the mean, and is left out."""
        table, last = self.table, self.data.isel(time=-1)
        names = QUANTITIES[: 1 + self.data.attrs["has_demes"]]
        is_mixed = len(self.data.species) > 1
        headings = ([x.capitalize(), "Error", "Largest"] for x in names)
        yield ["Species"] * is_mixed + ["Closure", *(x for y in headings for x in y)]
        for species in self.data.species.values:
            for closure, row in table.loc[species].iterrows():
                cells = (
                    [
                        "" if math.isnan(row[x]) else f"{row[x]:.6g}",
                        _share(row[f"{x}_error"]),
                        _share(row[f"largest_{x}_error"]),
                    ]
                    for x in names
                )
                yield [species] * is_mixed + [closure, *(x for y in cells for x in y)]
            own = [species] * is_mixed + ["the truth"]
            for name in names:
                value, stderr = (
                    last[f"true_{name}{x}"].sel(species=species).item() for x in ("", "_stderr")
                )
                own += [f"{value:.6g}", f"±{stderr / value:.2%}" if stderr else "", ""]
            yield own

    def _caption(self) -> str:
        return (
            f"A site's count at t = {self.data.time.values[-1]:g}, by each closure and by "
            f"{self.data.attrs['truth']}. Errors are relative, and Largest is over all the times. "
            "They are measurements, and fail no check."
        )

    def _notes(self) -> list[str]:
        notes = zip(self.data.closure.values, self.data.note.values, strict=True)
        return [f"{name}: {note}." for name, note in notes if note]

    def __repr__(self) -> str:
        rows = list(self._rows())
        widths = [max(map(len, x)) for x in zip(*rows, strict=True)]
        lines = ("  " + "  ".join(map(str.ljust, x, widths)).rstrip() for x in rows)
        return "\n".join([textwrap.fill(self._caption(), 100), *lines, *self._notes()])

    def _repr_markdown_(self) -> str:
        header, *rows = ([literal_markdown(x) for x in row] for row in self._rows())
        words = map(literal_markdown, self._notes())
        return "\n\n".join(
            [literal_markdown(self._caption()), markdown_table(header, rows), *words]
        )

    def as_dict(self) -> dict[str, Any]:
        """Give everything as plain data, as ``fwsym closures --json`` prints it.

        Returns
        -------
        dict
            It has the coordinates, the variables and the attributes of :attr:`data`.

        Examples
        --------
        >>> import fwsym
        >>> model = fwsym.gallery.contact_process.model.subs(b=4)
        >>> errors = fwsym.compare_closures(model, start=fwsym.Mixed(1), habitat=fwsym.Box(6))
        >>> errors.as_dict()["closure"]
        ['mean_field', 'pair', 'cluster 3', 'cluster 4']
        """
        arrays = {
            str(x): y.astype(object).where(y.notnull(), None)
            for x, y in self.data.variables.items()
        }
        return {x: y.values.tolist() for x, y in arrays.items()} | self.data.attrs

    def draw_on(self, figure: "Figure", variable: str, species: Any) -> None:
        names = self.data.species.values.tolist()
        if variable not in QUANTITIES:
            raise unknown_name("variable", variable, QUANTITIES)
        if species is not None and str(species) not in names:
            raise unknown_name("species", str(species), names)
        chosen = names if species is None else [str(species)]
        figure.set_size_inches(9, 0.6 + 2.8 * len(chosen))
        for (left, right), name in zip(
            figure.subplots(len(chosen), 2, squeeze=False), chosen, strict=True
        ):
            own = self.data.sel(species=name)
            truth, stderr = own[f"true_{variable}"], own[f"true_{variable}_stderr"]
            for number, closure in enumerate(own.closure.values):
                if (curve := own[variable].sel(closure=closure)).notnull().any():
                    look: dict[str, Any] = {"color": f"C{number}", "marker": ".", "linewidth": 1}
                    left.plot(own.time, curve, label=closure.replace("_", " "), **look)
                    right.plot(own.time, abs(curve - truth).where(curve != truth), **look)
            label = "simulation" if stderr.any() else "exact"
            left.errorbar(
                own.time, truth, stderr, fmt="o", color="k", mfc="none", ms=5, label=label
            )
            if stderr.any():
                right.fill_between(
                    own.time, 0, 2 * stderr, color="0.88", label="two standard errors"
                )
                right.legend(frameon=False, fontsize=8)
            top = abs(truth).max().item() or 1.0
            left.set_ylim(*np.clip(left.get_ylim(), -top, 3 * top))  # a closure may run away
            left.set(xlabel="time", ylabel=f"{variable} of {name}")
            right.set(xlabel="time", ylabel="distance from the truth", yscale="log")
            left.legend(frameon=False, fontsize=8, ncols=2)

    def plot(self, variable: str = "mean", *, species: Any = None) -> "Figure":
        """Draw each closure over the truth, and beside that its distance from the truth.

        Parameters
        ----------
        variable : {"mean", "variance"}, default "mean"
            What to draw.
        species : species or str, optional
            By default each has a row.

        Returns
        -------
        matplotlib.figure.Figure
            A new figure.

        Examples
        --------
        >>> import fwsym
        >>> model = fwsym.gallery.contact_process.model.subs(b=4)
        >>> errors = fwsym.compare_closures(model, start=fwsym.Mixed(1), habitat=fwsym.Box(6))
        >>> len(errors.plot().axes)
        2
        """
        from matplotlib import pyplot  # only now, as it chooses a window system

        figure = pyplot.figure(layout="constrained")
        self.draw_on(figure, variable, species)
        return figure


def _measured(
    problem: Problem,
    closures: Sequence[Closed],
    times: Array | None,
    replicas: int | None,
    seed: int,
    workers: int | None,
    progress: bool | None = False,
    events: float = EVENTS,
) -> ClosureErrors:
    with progress_bar(progress) as update:
        update(0, "finding the truth")
        if times is None:
            times, affordable = site_moments.affordable(problem, events, seed)
            replicas = replicas or affordable
        truth = site_moments.by_the_master_equation(problem, times) or site_moments.by_simulation(
            problem, times, replicas, seed, workers
        )
        courses = []
        for done, closed in enumerate(closures, 1):
            update(done / (len(closures) + 1), f"solving the closure {closed.population.label}")
            courses.append(_time_course(closed, times))
    axes, variables = ("time", "species"), dict[str, Any]()
    for place, name in enumerate(QUANTITIES):
        variables[name] = ("closure", *axes), [x[place] for x, _ in courses]
        variables[f"true_{name}"] = axes, truth.values[place]
        variables[f"true_{name}_stderr"] = axes, truth.stderr[place]
    variables["note"] = "closure", [x for _, x in courses]
    coordinates = {
        "closure": [x.population.label for x in closures],
        "time": times,
        "species": [x.name for x in problem.rates.species],
    }
    has_demes = int(not closures[0].population.has_sites_of_one)
    attributes = {
        "model": str(problem),
        "truth": truth.source,
        "seed": seed,
        "has_demes": has_demes,
    }
    return ClosureErrors(xr.Dataset(variables, coordinates, attributes))


def briefly(problem: Problem, seed: int, workers: int | None, events: float) -> ClosureErrors:
    """The usual closures, for as long as so many events pay for."""
    return _measured(problem, ladder(problem), None, None, seed, workers, events=events)


def _chosen(problem: Problem, closures: Any) -> list[Closed]:
    example = 'such as ["pair", ("cluster", 4)]'
    if isinstance(closures, str) or not isinstance(closures, Sequence) or not closures:
        raise ValueError(f"closures must be a list, {example}, not {closures!r}")
    found = {}
    for entry in closures:
        if not isinstance(entry, str) and not (isinstance(entry, Sequence) and len(entry) == 2):
            raise ValueError(
                f"a closure is a name, or a name and an order, {example}, not {entry!r}"
            )
        population = closed_population(problem, *([entry] if isinstance(entry, str) else entry))
        population.require_fit()
        found[population.label] = Closed(problem, population)
    return list(found.values())


@announced("comparing closures")
def compare_closures(
    model: Model,
    *,
    start: Start,
    habitat: Habitat | None = None,
    times: ArrayLike | None = None,
    closures: Sequence[str | tuple[str, int]] | None = None,
    replicas: int | None = None,
    seed: int | None = None,
    workers: int | None = None,
    progress: bool | None = None,
) -> ClosureErrors:
    """Measure how far closures of rising order lie from the truth.

    The truth is the exact master equation for one site, and for a few sites of one individual.
    Otherwise it is an exact simulation.

    Parameters
    ----------
    model : model
        A model whose parameters all have values.
    start : Mixed, Patch or Step
        An initial condition that is the same at every site.
    habitat : Box or Network, optional
        By default it is the unbounded line or plane, for which a large box is simulated.
    times : array_like, optional
        In ascending order. By default there are ten up to t = 20, or up to an earlier time if the
        simulation would take more than some seconds.
    closures : list, optional
        Names, or pairs of a name and an order, such as ``["pair", ("cluster", 4)]``. By default
        they are those that fit the model and are quick.
    replicas : int, optional
        Of a simulation. By default they have about 400,000 sites between them.
    seed : int, optional
        Of a simulation. By default a fresh seed is drawn, and kept as an attribute of the data.
    workers : int, optional
        The number of threads. By default there is one for each core.
    progress : bool, optional
        Whether to show progress. By default it shows in a notebook and in a terminal.

    Returns
    -------
    ClosureErrors
        Display it for a table. It has ``plot()``, ``table`` and ``data``.

    Examples
    --------
    >>> import fwsym
    >>> model = fwsym.gallery.contact_process.model.subs(b=4)
    >>> errors = fwsym.compare_closures(model, start=fwsym.Mixed(1), times=[1, 5], seed=1)
    >>> errors.table["mean_error"].round(2).tolist()[:2]
    [0.18, 0.05]
    """
    problem = Problem(model, start, habitat)
    plain = closed_population(problem, "mean_field")
    problem.model.require_values()
    if plain.start is None:
        raise ValueError(f"closures cannot be compared: {NEEDS_A_START}")
    if strays := [x for x in plain.symbols if x not in problem.rates.parameters]:
        raise ValueError(f"the start holds {strays[0]}, which needs a value")
    if not (chosen := ladder(problem) if closures is None else _chosen(problem, closures)):
        plain.require_fit()
    replicas = None if replicas is None else whole_from(2, 1e7).whole("replicas", replicas)
    given = None if times is None else np.array(ascending("times", times, 1))
    return _measured(problem, chosen, given, replicas, seed_or_fresh(seed), workers, progress)
