"""The form in which a run's file holds plain data, which no renaming in the code may change."""

from collections.abc import Mapping
from typing import Any, ClassVar, Self


class Stored:
    """Plain data that lists the keys under which it is stored.

    Attributes
    ----------
    stored_keys
        The keys, in the order in which files have them. They are part of the file format.
    renamed
        The attribute for each key, where the two have different names.
    """

    stored_keys: ClassVar[tuple[str, ...]]
    renamed: ClassVar[Mapping[str, str]] = {}

    def to_fields(self) -> dict[str, Any]:
        """The values by their keys, ready for JSON."""
        values = {key: getattr(self, self.renamed.get(key, key)) for key in self.stored_keys}
        return {key: _plain(x) for key, x in values.items()}

    @classmethod
    def from_fields(cls, fields: Mapping[str, Any]) -> Self:
        """The inverse of `to_fields`. A subclass reads its parts, and fills in older formats."""
        return cls(**{cls.renamed.get(key, key): value for key, value in fields.items()})


def _plain(value: Any) -> Any:
    if isinstance(value, tuple) and value and isinstance(value[0], Stored):
        return tuple(map(_plain, value))
    return value.to_fields() if isinstance(value, Stored) else value
