"""The command that reads a measured kernel."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Annotated, Any

import typer

from .common import AsJson, Overwrite, Seed, print_json, say

BAR = 50


def _histogram(measurement: Any) -> str:
    from ..kernels.kernel import binned

    edges, shares = binned(measurement.kernel.weights, 14)
    lines = ["Share of parents by distance, in spacings:"]
    for first, end, share in zip(edges, edges[1:], shares, strict=False):
        sites = f"{first}–{end - 1}" if end - 1 > first else f"{first}"
        lines.append(f"{sites:>15} {share:6.1%} {'█' * round(BAR * share / shares.max())}")
    return "\n".join(lines)


def _show(measurement: Any, as_json: bool) -> None:
    from ..kernels.summary import remarks, what_was_read

    if as_json:
        print_json(measurement.as_dict())
        say("\n".join([*what_was_read(measurement), *remarks(measurement)]))
    else:
        print(f"{measurement}\n\n{_histogram(measurement)}")


@contextmanager
def _saver(folder: Path, source: Path, overwrite: bool) -> Iterator[Callable[[Any], None]]:
    from ..output.sheet import files_of, kernel_sheet
    from ..support.outputs import claim

    stem = folder / "fwsym-kernel"
    paths = [*files_of(stem), stem.with_suffix(".tex")]
    if source.exists() and any(path.exists() and path.samefile(source) for path in paths):
        raise ValueError(f"the output would replace {source} itself; choose another folder")
    with claim(paths, overwrite) as outputs:

        def save(measurement: Any) -> None:
            kernel_sheet(measurement).save(stem, outputs.write)
            outputs.write(stem.with_suffix(".tex"), measurement.latex())
            say(f"Wrote {stem}.pdf, .png, .csv and .tex")

        yield save


def kernel(
    file: Annotated[
        Path, typer.Argument(help="CSV, TSV, text or xlsx, with a distance in each row.")
    ],
    column: Annotated[
        list[str] | None, typer.Option(help="The distances, by name or number. Repeat to pool.")
    ] = None,
    weights: Annotated[
        list[str] | None, typer.Option(help="Their counts or weights, or none. Repeat to sum.")
    ] = None,
    spacing: Annotated[
        float | None, typer.Option(help="Between individuals, in the file's unit; by default 1.")
    ] = None,
    radial: Annotated[bool, typer.Option("--radial", help="The distances lie in a plane.")] = False,
    sheet: Annotated[str | None, typer.Option(help="Of a workbook, by name or number.")] = None,
    header: Annotated[
        int | None, typer.Option(metavar="LINE", help="The line of the names, or 0 for none.")
    ] = None,
    separator: Annotated[
        str | None, typer.Option(help="Between columns: , ; | : tab, space or none.")
    ] = None,
    decimal: Annotated[
        str | None, typer.Option(help="The decimal mark, if the file leaves it open.")
    ] = None,
    unit: Annotated[
        str | None, typer.Option(help="Of every distance, if the file leaves it open.")
    ] = None,
    seed: Seed = 0,
    resamples: Annotated[
        int | None, typer.Option(help="For the intervals; by default up to 400, as time allows.")
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", metavar="DIR", help="Write a figure and a LaTeX table here."
        ),
    ] = None,
    overwrite: Overwrite = False,
    as_json: AsJson = False,
) -> None:
    """Find the front's parameters from measured dispersal distances."""
    from ..kernels.measured import read_kernel

    with _saver(output, file, overwrite) if output else nullcontext() as save:
        measurement = read_kernel(
            file,
            column=column,
            weights=weights,
            spacing=spacing,
            radial=radial,
            sheet=sheet,
            header=header,
            separator=separator,
            decimal=decimal,
            unit=unit,
            seed=seed,
            resamples=resamples,
            progress=True,
        )
        with suppress(BrokenPipeError):  # the files are wanted, even if nobody reads on
            _show(measurement, as_json)
        if save:
            save(measurement)
