"""What to offer when a theory is asked for a name that it does not have."""

import difflib
import itertools
import re
from collections.abc import Mapping
from typing import Any

from ..derivations.catalogue import TOPICS, general_results
from ..derivations.linear_noise.thresholds import KINDS
from ..derivations.registry import Definition
from ..support.inputs import UnknownName
from ..typeset.text import plain

MOST_OFFERED = 4
MISSPELT, SAME_WORD = 0.75, 0.8  # the least similarity of two names, and of two words
# Other words of the field for what the names of results say.
SYNONYMS = {
    "velocity": "speed",
    "thickness": "width",
    "position": "displacement",
    "diversity": "heterozygosity",
    "differentiation": "fst",
    "gst": "fst",
    "ne": "effective_size",
    "msd": "variance",
    "fixed": "steady",
    "stability": "growth_rate",
    "dispersion": "growth_rate",
    "lna": "covariance",
    "extinction": "absorption",
    "persistence": "absorption",
    "coalescence": "diversity_loss",
    "sde": "langevin",
    "kimura": "fokker_planck",
    "pde": "mean_field_equation",
    "fkpp": "mean_field_equation",
}
TOO_COMMON = {"time", "rate", "mean", "equation", "probability", "front", "the", "and"}
CLOSURE_WORDS = {"closure", "closures", "cluster", "normal", "lognormal", "cumulant"}
OF_A_CLOSURE = ("equations", "mean", "mean_eq", "variance_eq")
BY_SIMULATION = {x: x for x in ("survival", "density", "total", "profile")}


def _words(text: str) -> list[str]:
    return re.findall("[a-z]+", text.lower())


def _shared(asked: list[str], text: str) -> int:
    """How many of the words a text has. Those that most results have do not count alone."""
    found = {x for x in asked if difflib.get_close_matches(x, _words(text), 1, SAME_WORD)}
    return len(found) if found - TOO_COMMON else 0


def _related(name: str, definitions: Mapping[str, Definition]) -> list[str]:
    """Misspellings, and the results with most of its words in their names, or else their titles."""
    lowered = {x.lower(): x for x in definitions}
    misspelt = [lowered[x] for x in difflib.get_close_matches(name.lower(), lowered, 2, MISSPELT)]
    asked = [x for word in _words(name) for x in _words(SYNONYMS.get(word, word)) if len(x) > 2]
    scores = {x: _shared(asked, x) for x in definitions}
    if not any(scores.values()) and not misspelt:
        scores = {x: _shared(asked, plain(y.title)) for x, y in definitions.items()}
    sharing = sorted((x for x in scores if scores[x]), key=lambda x: (-scores[x], len(x)))
    return list(dict.fromkeys([*misspelt, *sharing]))


def _elsewhere(name: str, theory: Any) -> list[str]:
    """Where fwsym has something of that name, though not in this theory."""
    asked, taken = _words(name), general_results() | theory.definitions
    of_the_paper = [
        f"The paper's {x!r} is in fwsym.derive({topic.name!r})."
        for topic in TOPICS.values()
        for x in topic.definitions
        if x in (name, *asked) and x not in taken
    ]
    measured = [f"fwsym.run measures {BY_SIMULATION[x]!r}." for x in asked if x in BY_SIMULATION]
    is_threshold = not {"threshold", "thresholds", *KINDS}.isdisjoint(asked)
    return (
        ["See theory.thresholds(b), or --threshold-in b."] * is_threshold
        + measured[:1]
        + of_the_paper[:1]
    )


def unknown_result(name: object, theory: Any) -> UnknownName:
    """The error offers related results that this model has, or says where else to look."""
    known = general_results() | theory.definitions
    related = _related(str(name), known)
    if offered := list(itertools.islice((x for x in related if x in theory), MOST_OFFERED)):
        said = [f"did you mean {' or '.join(map(repr, offered))}?"]
    else:
        missing = [f"As for a related one, {x}." for x in map(theory.why_not, related[:1]) if x]
        elsewhere = _elsewhere(str(name), theory)
        needs_a_box = any(known[x].is_finite or known[x].is_of_pairs for x in related[:1])
        said = ["this model has none like it.", *(missing * needs_a_box + elsewhere or missing)]
    if name in OF_A_CLOSURE or not CLOSURE_WORDS.isdisjoint(_words(str(name))):
        said.append("For an approximation see theory.closure, or --closure.")
    return UnknownName(f"unknown result {name!r}; {' '.join(said)} Print the theory for its list.")
