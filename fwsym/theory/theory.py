"""All results of a model, each derived when it is first asked for."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from numbers import Integral
from typing import Any

import sympy

from ..derivations.catalogue import TOPICS
from ..derivations.core.derivation import Unavailable
from ..derivations.core.symbols import p, q
from ..derivations.front import moments, neutral
from ..derivations.front.front import Front
from ..derivations.mean_field.lattice import system_of
from ..derivations.registry import Catalogue, Definition
from ..models.habitats import Box
from ..models.model import Model, require_model
from ..models.starts import Start
from ..numeric.formula import Formula
from ..numeric.linear_noise.fluctuations import Fluctuations, fluctuations_of
from ..numeric.mean_field.lattice_front import LatticeFront, front_of
from ..numeric.values import CacheKey
from ..support.inputs import ANY, UnknownName, unknown_name, whole_from
from ..typeset import text
from .of_models import OF_MIXTURES, catalogue_of, setting_of
from .result import Result, failing_as
from .setting import Setting


def _is_offset(value: Any) -> bool:
    if not isinstance(value, sympy.Expr):
        return isinstance(value, Integral) and not isinstance(value, bool)
    return bool(value.is_integer) and all(value.diff(x).is_Integer for x in value.free_symbols)


class Theory(Mapping[str, Result]):
    """A model's results by name. Those it cannot have are in `unavailable`, with the reason."""

    def __init__(self, catalogue: Catalogue, setting: Setting, prefix: str = "") -> None:
        self.entries, self.setting, self._prefix = catalogue.entries, setting, prefix
        self._found: dict[str, Result | str] = {}

    def _attempt(self, name: str) -> Result | str:
        if name not in self._found:
            try:
                self._found[name] = Result(self._prefix + name, self.entries[name], self.setting)
            except Unavailable as reason:
                self._found[name] = str(reason)
        return self._found[name]

    def _require(self, name: str) -> None:
        """For a result made to order, which needs what this one needs."""
        if name in self.entries and isinstance(reason := self._attempt(name), str):
            raise Unavailable(f"this model has no such result: {reason}")

    def __getitem__(self, name: str) -> Result:
        if name not in self.entries and name in OF_MIXTURES:
            raise UnknownName(
                f"{name!r} is of a mixed population; give start=fwsym.Mixed(0.5), or --mixed 0.5"
            )
        if name not in self.entries:
            raise unknown_name("result", name, self.entries)
        found = self._attempt(name)
        if isinstance(found, str):
            raise Unavailable(f"this model has no {name!r}: {found}")
        return found

    def __contains__(self, name: object) -> bool:
        return name in self.entries and isinstance(self._attempt(str(name)), Result)

    def get(self, name: str, default: Any = None) -> Any:
        found = self._attempt(name) if name in self.entries else ""
        return default if isinstance(found, str) else found

    def __iter__(self) -> Iterator[str]:
        return (name for name in self.entries if name in self)

    def __len__(self) -> int:
        return sum(1 for _ in self)

    @property
    def unavailable(self) -> dict[str, str]:
        """The results that this model lacks, and why."""
        attempts = {name: self._attempt(name) for name in self.entries}
        return {name: reason for name, reason in attempts.items() if isinstance(reason, str)}

    def moment_equation(self, f: sympy.Expr) -> Result:
        """d⟨f⟩/dt for a polynomial f in the counts, such as `n[i] * n[j]**2`."""
        if not isinstance(f, sympy.Expr):
            raise ValueError(f"f must be a SymPy polynomial such as n[i] * n[j], not {f!r}")
        entry = Definition(
            lambda front: moments.local_equation(front.rates, f),
            "Local moment",
            "exact",
            moments.ALWAYS,
        )
        return Result("moment_equation", entry, self.setting)

    def sum_equation(self, *offsets: Any) -> Result:
        """d/dt of Σ_i ⟨u_i u_{i+a} u_{i+b} …⟩, for offsets such as `p`, `q` or whole numbers."""
        if not all(map(_is_offset, offsets)):
            raise ValueError(f"offsets must be whole numbers, p or q, not {offsets!r}")
        self._require("Z_equation_general")
        shifts = tuple(map(sympy.S, offsets))
        signed = ", ".join(x.name for x in (p, q) if sympy.Tuple(*shifts).has(x))
        entry = Definition(
            lambda front: moments.sum_equation(front.rates, shifts),
            "Summed moment",
            "exact",
            moments.FROM_SHARP + (rf", for ${signed} \ge 0$" if signed else ""),
        )
        return Result("sum_equation", entry, self.setting)

    def long_time(self, name: str, *, order: int) -> Result:
        """`Z`, `Y`, `width` or `variance` at long times, to the relative order t^(−order/2)."""
        if name not in neutral.EXPANDABLE or "width_long_time" not in self.entries:
            raise unknown_name(
                "neutral quantity", name, set(neutral.EXPANDABLE) & set(self.entries)
            )
        self._require("offset" if order != 0 else "width_eq")
        order = whole_from(0).whole("order", order)
        quantity = neutral.EXPANDABLE[name]
        entry = replace(
            neutral.Z_long_time,
            derive=lambda front: neutral.expansion(front, quantity, order),
            title=f"{self.entries[name].title}: long times to order {order}",
            **neutral.late(quantity, order),
        )
        return Result(f"{self._prefix}{name}_long_time", entry, self.setting)

    def reasons(self) -> dict[str, list[str]]:
        grouped: dict[str, list[str]] = {}
        for name, reason in self.unavailable.items():
            grouped.setdefault(reason, []).append(name)
        return grouped

    def __repr__(self) -> str:
        lines = [f"{x:26} {self[x].kind:12} {text.plain(self[x].title)}" for x in self]
        lines += [f"\nNo {', '.join(names)}: {why}." for why, names in self.reasons().items()]
        return "\n".join(lines)

    def _repr_markdown_(self) -> str:
        rows = [(f"`{x}`", text.markdown(self[x].title), self[x].kind) for x in self]
        lacking = (
            f"No `{'`, `'.join(names)}`: {text.literal_markdown(why)}."
            for why, names in self.reasons().items()
        )
        return "\n\n".join(
            [text.markdown_table(("Result", "What it is", "Status"), rows), *lacking]
        )


def derive(
    model: Model | str,
    *,
    initial: Sequence[int] = (),
    start: Start | None = None,
    habitat: Box | None = None,
) -> Theory:
    """The theory of a model, or of a topic by name, such as "meanfield".

    `initial` lists the mutants at sites 1, 2, … of a front that does not start sharp. A `Mixed`
    start has results of its own, in a `habitat` too. Any other keeps the local equations, and on
    the line the results of large demes.

    >>> import fwsym
    >>> theory = fwsym.derive(fwsym.IslandModel(N=20, m=0.2), initial=[10])
    >>> theory["width"](t=0), theory["width_eq"].expr
    (0.25, 19/10)
    """
    if not isinstance(model, str):
        prefix = f"{model.topic}." if require_model(model).topic else ""
        return Theory(
            catalogue_of(model, start, habitat), setting_of(model, initial, start, habitat), prefix
        )
    if model not in TOPICS:
        raise unknown_name("topic", model, TOPICS)
    if len(ANY.row("initial", initial)) or start is not None or habitat is not None:
        raise ValueError(
            "a start or habitat needs a model, such as IslandModel(N=20), not a topic's name"
        )
    topic = TOPICS[model]
    return Theory(topic, Setting(Front(topic.rates)), f"{model}.")


def named_result(name: str) -> Result:
    """A result of a built-in topic, such as "island.width"."""
    names = [f"{topic}.{quantity}" for topic, found in TOPICS.items() for quantity in found.entries]
    if name not in names and name.partition(".")[2] in OF_MIXTURES:
        raise UnknownName(f"{name!r} is of a mixed population; give its start, as in --mixed 0.5")
    if name not in names:
        near = [known for known in names if known.endswith(f".{name}")]
        raise unknown_name("result", name, near or names)
    topic, quantity = name.split(".")
    return derive(topic)[quantity]


_formula = lru_cache(maxsize=256)(Formula)


def stable_state(theory: Theory) -> Fluctuations | None:
    """At the model's values, if the start leads to a state that has an expansion in 1/N."""
    if "covariance_large_N" not in theory or theory.setting.mixture is None:
        return None
    try:
        theory["steady_state"].function.evaluate({}, None)
    except ValueError:
        return None
    packed, values = theory.setting.mixture.packed, theory.setting.values
    point = frozenset((x, float(values[x.name])) for x in packed.free_symbols)
    return fluctuations_of(CacheKey((packed,), point, _formula))


def lattice_front(theory: Theory) -> LatticeFront:
    """At the model's values."""
    theory["lattice_speed"]  # it refuses if the start has no front
    packed, values = system_of(theory.setting.front).packed, theory.setting.values
    point = frozenset((x, float(values[x.name])) for x in packed.free_symbols)
    with failing_as(ValueError, "the wave could not be found at these values"):
        front = front_of(CacheKey((packed,), point, Formula))
        front.steepness  # noqa: B018  (finds the wave)
    return front
