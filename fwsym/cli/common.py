"""Options and output that several commands share."""

import json
import logging
import math
import sys
from collections.abc import Container, Iterator
from contextlib import contextmanager
from typing import Annotated, Any

import typer

AsJson = Annotated[
    bool, typer.Option("--json", help="Print JSON, and send all else to standard error.")
]
Seed = Annotated[int, typer.Option(help="The seed of the random numbers.")]
Workers = Annotated[int | None, typer.Option(help="Threads; by default one a core.")]
Overwrite = Annotated[
    bool, typer.Option("--overwrite", help="Replace even files that are not as fwsym wrote them.")
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler.")
]
Assignments = Annotated[
    list[str] | None, typer.Argument(metavar="NAME=VALUE...", help="Such as N=20, or t=10,100.")
]


LAMBDA = ("lam", "lambda", "λ")  # one spelling stands for whichever a model has


def parse_assignments(words: list[str] | None, known: Container[str] = ()) -> dict[str, Any]:
    """Each NAME=VALUE as a number, or as a list if it has commas. Nothing is run as code."""
    values: dict[str, Any] = {}
    for word in words or []:
        name, equals, text = word.partition("=")
        if name in LAMBDA and name not in known:
            name = next((x for x in LAMBDA if x in known), LAMBDA[0])
        if not equals or not name:
            raise ValueError(f"expected NAME=VALUE, such as N=20, not {word!r}")
        if name in values:
            raise ValueError(f"{name} is given twice")
        try:
            numbers = [float(part) for part in text.split(",")]
        except ValueError:
            if name in ("i", "j"):  # the label of a site
                values[name] = text
                continue
            raise ValueError(
                f"{name} must be a number, or several with commas, not {text!r}"
            ) from None
        values[name] = numbers if len(numbers) > 1 else numbers[0]
    return values


def print_json(content: Any) -> None:
    """Strict JSON, in which NaN and infinity become null."""

    def finite(item: Any) -> Any:
        if isinstance(item, dict):
            return {key: finite(value) for key, value in item.items()}
        if isinstance(item, list | tuple):
            return list(map(finite, item))
        return None if isinstance(item, float) and not math.isfinite(item) else item

    print(json.dumps(finite(content)))


def say(words: str) -> None:
    print(words, file=sys.stderr, flush=True)


@contextmanager
def connected(address: str | None) -> Iterator[Any]:
    """A Dask client, or None without an address."""
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise ValueError("--scheduler needs Dask: install fwsym with its 'cluster' extra") from None
    logging.disable(logging.CRITICAL)  # Dask logs tracebacks for faults that get one message here
    try:
        client = Client(address, timeout=10)
    except (OSError, ValueError) as error:
        raise ValueError(f"no Dask scheduler answers at {address}: {error}") from None
    with client:
        yield client


def closure_in(text: str) -> tuple[str, int | None]:
    name, has_order, order = text.replace("-", "_").partition(":")
    if has_order and not (order.isascii() and order.isdigit()):
        raise ValueError(f"--closure takes a name and any order, such as cluster:4, not {text!r}")
    return name, int(order) if has_order else None
