"""What a column's name says of its content."""

import re
import unicodedata

from .cells import METRES, unit_name

DISTANCE = re.compile(r"dist([kcm]?m|moved)?|distan\w+|\w+distances?|displacements?")
LOOSE_DISTANCE = {"dispersal", "radius"}  # but not dispersal_year, or stem_radius
HARMLESS = {"dispersal", "natal", "seed", "pollen", "moved", "total", "net", "in", "from", "parent"}
SURROUNDINGS = {
    *("nearest", "neighbour", "neighbor", "nn", "between", "road", "edge", "water", "river"),
    *("stream", "coast", "shore", "town", "village"),
}
DERIVED = {"id", "code", "rank", "index", "log", "ln", "sqrt", "sd", "se", "error", "err", "var"}
CLASSES = {"class", "bin", "category", "cat", "zone"}
WEIGHT = re.compile(r"counts?|weights?|n|freq|frequency|frequencies|number", re.IGNORECASE)

COUNTS = {
    *("count", "counts", "n", "freq", "frequency", "density", "abundance", "catch", "caught"),
    *("seeds", "seedlings", "individuals", "captures", "recaptures", "recaptured"),
}
CUMULATIVE = {"cumulative", "cum", "cumsum"}
LIMITS = {"from", "to", "min", "max", "lower", "upper", "low", "high"}

IDENTIFIERS = {"id", "code", "tag", "index"}
SERIALS = {"no", "nr", "num", "number"}
UNITS_OF_STUDY = {
    *("plot", "site", "trap", "tray", "block", "transect", "station", "row", "line", "ring"),
    *("rep", "replicate", "individual", "animal", "bird", "plant", "tree", "mother", "father"),
}
TIMES = {"year", "yr", "date", "month", "week", "day", "doy", "time", "hour", "age"}
PLACES = {"lat", "latitude", "lon", "lng", "longitude", "easting", "northing", "utm", "coord"}
MASSES = {"mass", "body", "g", "kg", "mg", "grams"}


def words_of(name: str) -> list[str]:
    """In lower case and without accents, split at signs, digits and inner capitals."""
    spaced = unicodedata.normalize("NFKD", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))
    return re.findall(r"[a-z]+", re.sub("[\u0300-\u036f]", "", spaced).casefold())


def matching(names: list[str], wanted: str | int) -> list[int]:
    """The columns of this name in any letter case, with or without a unit in brackets."""
    key, folded = (
        " ".join(str(wanted).lstrip("#").split()).casefold(),
        [x.strip().casefold() for x in names],
    )
    exact = [index for index, name in enumerate(folded) if name == key]
    return exact or [x for x, name in enumerate(folded) if re.sub(r"\s*[(\[].*", "", name) == key]


def _qualifiers(name: str) -> set[str]:
    """The words of a name besides its unit and the one that means distance."""
    return {x for x in words_of(name) if not DISTANCE.fullmatch(x) and unit_name(x) not in METRES}


def is_derived(name: str) -> bool:
    """A logarithm of the distance, its error, or the like."""
    return not DERIVED.isdisjoint(words_of(name)) or is_cumulative(name)


def is_cumulative(name: str) -> bool:
    return not CUMULATIVE.isdisjoint(words_of(name))


def is_class(name: str) -> bool:
    return not CLASSES.isdisjoint(words_of(name))


def is_limit(name: str) -> bool:
    return len(_qualifiers(name)) == 1 and _qualifiers(name) <= LIMITS


def is_count(name: str) -> bool:
    """Such as "No. of seeds", or a pivot table's "Count of distance"."""
    words = words_of(name)
    return not COUNTS.isdisjoint(words) or (len(words) > 1 and words[0] in SERIALS)


def is_distance(name: str) -> bool:
    if any(map(DISTANCE.fullmatch, words_of(name))):
        tally = words_of(name)[:2] == ["count", "of"]
        return not tally and not DERIVED & set(words_of(name))
    return _qualifiers(name) <= LOOSE_DISTANCE | HARMLESS and bool(
        _qualifiers(name) & LOOSE_DISTANCE
    )


def is_plain_distance(name: str) -> bool:
    """Unlike the distance between traps, or to a road."""
    return any(map(DISTANCE.fullmatch, words_of(name))) and _qualifiers(name) <= HARMLESS


def is_about_surroundings(name: str) -> bool:
    return not SURROUNDINGS.isdisjoint(words_of(name))


def is_weight(name: str) -> bool:
    return WEIGHT.fullmatch(name) is not None


def is_length(name: str) -> bool:
    words = words_of(name)
    per_length = "per" in words or re.search(r"/\s*[a-z]+\W*[2²]|m\^?-?[2²]", name)
    in_metres = len(words) > 1 and unit_name(words[-1]) in METRES and not per_length
    return in_metres or "moved" in words


def is_mass(name: str) -> bool:
    return not MASSES.isdisjoint(words_of(name))


def is_time(name: str) -> bool:
    words = words_of(name)
    return bool(words) and words[-1] in TIMES and "per" not in words


def is_identifier(name: str, all_differ: bool) -> bool:
    """A "seed number" counts seeds if its values repeat."""
    words = words_of(name)
    if not words or not IDENTIFIERS.isdisjoint(words):
        return bool(words)
    if words[-1] in SERIALS:
        return all_differ and not is_count(name)
    return len(words) == 1 and words[0] in UNITS_OF_STUDY


def coordinates(names: list[str]) -> list[int]:
    """The columns that give a place. An x counts only beside a y."""
    words = [set(words_of(name)) for name in names]
    axes = {"x", "y"} if {"x", "y"} <= set().union(*words) else set()
    if any(found & {"lat", "latitude"} for found in words):
        axes.add("long")
    return [index for index, found in enumerate(words) if found & (PLACES | axes)]
