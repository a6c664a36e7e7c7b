"""The command that reads a measured kernel."""

from pathlib import Path
from typing import Annotated, Any

import typer

from .common import AsJson, Seed, print_json, say

BAR = 50


def _histogram(measurement: Any) -> str:
    from ..figures.measured import binned

    edges, shares = binned(measurement.kernel.weights, 14)
    lines = ["Share of parents by distance, in spacings:"]
    for first, end, share in zip(edges, edges[1:], shares, strict=False):
        sites = f"{first}" + f"–{end - 1}" * bool(end - 1 > first)
        lines.append(f"{sites:>15} {share:6.1%} {'█' * round(BAR * share / shares.max())}")
    return "\n".join(lines)


def kernel(
    file: Annotated[
        Path, typer.Argument(help="CSV, TSV, text or xlsx, with a distance in each row.")
    ],
    column: Annotated[str | None, typer.Option(help="The distances, by name or number.")] = None,
    weights: Annotated[str | None, typer.Option(help="Their counts or weights, or none.")] = None,
    spacing: Annotated[float, typer.Option(help="Between individuals, in the file's unit.")] = 1.0,
    radial: Annotated[bool, typer.Option("--radial", help="The distances lie in a plane.")] = False,
    decimal: Annotated[
        str | None, typer.Option(help="The decimal mark, if the file leaves it open.")
    ] = None,
    seed: Seed = 0,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", metavar="DIR", help="Write a figure and a LaTeX table here."
        ),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Find the front's parameters from measured dispersal distances."""
    from ..dispersal.measured import read_kernel
    from ..dispersal.summary import remarks
    from ..files import writable_folder, write_text

    measurement = read_kernel(
        file,
        column=column,
        weights=weights,
        spacing=spacing,
        radial=radial,
        decimal=decimal,
        seed=seed,
    )
    if as_json:
        print_json(measurement.as_dict())
        for remark in remarks(measurement):
            say(remark)
    else:
        print(f"{measurement}\n\n{_histogram(measurement)}")
    if output:
        from ..figures.measured import kernel_sheet

        stem = writable_folder(output) / "fwsym-kernel"
        kernel_sheet(measurement).save(stem)
        write_text(stem.with_suffix(".tex"), measurement.latex())
        say(f"Wrote {stem}.pdf, .png, .csv and .tex")
