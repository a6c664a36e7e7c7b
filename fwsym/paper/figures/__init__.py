"""The paper's data figures, redrawn with error bars and with the derived theory."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from ...output.sheet import Sheet, files_of
from ...output.study import SCALES, Study
from ...support.inputs import unknown_name, whole_from
from ...support.outputs import claim
from . import large_demes, neutral, selection

WITH_FINDINGS = ("Frontspeed", "Frontwidth", "Mean-front-shape", "next-term")

# By their labels in the paper's source.
PAPER: dict[str, Callable[[Study], Sheet]] = {
    "Frontspeed": selection.front_speed,
    "Frontwidth": neutral.front_width,
    "Mean-front-shape": neutral.front_shape,
    "variance": neutral.variance,
    "speed-s": selection.speed_against_selection,
    "Zp": neutral.second_moment,
    "Y1": neutral.kink_count,
}
FIGURES = PAPER | {
    "next-term": selection.next_term,
    "sfkpp": selection.sfkpp_against_islands,
    "large-demes": large_demes.speed_and_noise,
}


def draw(
    folder: Path, scale: str, only: Sequence[str], seed: int, overwrite: bool, **running: Any
) -> Iterator[tuple[str, list[str]]]:
    """Write each figure with its data and findings, and yield its name and those findings."""
    if scale not in SCALES:
        raise unknown_name("scale", scale, SCALES)
    names = [name.removeprefix("fig:") for name in only] or list(PAPER)
    if unknown := [name for name in names if name not in FIGURES]:
        raise unknown_name("figure", unknown[0], FIGURES)
    seed = whole_from(0, 1e9).whole("seed", seed)
    study = Study(SCALES[scale], seed, folder / "runs" / f"{scale}-{seed}", **running)
    paths = [path for name in names for path in files_of(folder / name)]
    paths += [folder / f"{name}.txt" for name in names if name in WITH_FINDINGS]
    with claim(paths, overwrite) as outputs:
        for name in names:
            sheet = FIGURES[name](study)
            sheet.save(folder / name, outputs.write)
            if sheet.findings:
                outputs.write(folder / f"{name}.txt", "".join(f"{x}\n" for x in sheet.findings))
            yield name, sheet.findings
