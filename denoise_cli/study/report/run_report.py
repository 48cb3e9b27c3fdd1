"""The page that `run --report` writes: each input beside its output, with no clean reference."""

from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from denoise_cli.batch import Source
from denoise_cli.errors import ImageError
from denoise_cli.images import Image, as_displayed
from denoise_cli.images.access import UNLIMITED, Access
from denoise_cli.images.atomic import replacing
from denoise_cli.study.report.framing import MIN_SIDE, Framing, behind_alpha
from denoise_cli.study.report.page import render_page
from denoise_cli.study.report.stack_summary import stack_summary
from denoise_cli.study.report.viewer import (
    SAMPLE_BUDGET,
    Shown,
    Viewer,
    pictures_needed,
    planes_to_show,
    reach_of,
)
from denoise_cli.study.scoring.metrics import masked
from denoise_cli.study.scoring.pairs import alike, is_rescaled, rescaled
from denoise_cli.study.tables.formats import grid_of
from denoise_cli.study.tables.grid import number_format

MOST_FILES = SAMPLE_BUDGET // (2 * 3 * MIN_SIDE**2)
_MOST_STACKS = 12
"""That get a plot of their own, each of which reads the stack twice."""


def write_run_report(
    path: Path,
    pairs: Sequence[tuple[Path, Path]],
    command: str,
    notes: Mapping[Path, Sequence[str]] | None = None,
    axes: str | None = None,
    arrays: Sequence[str] = (),
    access: Access = UNLIMITED,
) -> None:
    """Show a crop of each (input, output). `notes` holds remarks on any input, such as its noise.

    The more files there are, the smaller the crops. Beyond `MOST_FILES`, an even spread is shown.
    """
    count = min(len(pairs), MOST_FILES)
    shown = [pairs[index * len(pairs) // count] for index in range(count)]
    viewer, rows, problems, plots = Viewer(), [], [], list[tuple[str, str]]()
    viewer.add_scene()
    uses = Counter(source.name for source, _ in shown)
    for source, output in shown:
        label = source.name if uses[source.name] == 1 else str(source)
        note = "; ".join((notes or {}).get(source, ()))
        try:
            removed = _add_file(viewer, source, output, label, note, SAMPLE_BUDGET // count, arrays)
            files = Source(source, source.name), Source(output, output.name)
            if len(plots) < _MOST_STACKS and (summary := stack_summary(*files, axes, arrays)):
                from denoise_cli.study.report.plots import stack_plot

                plots.append(stack_plot(label, summary))
        except ImageError as error:
            problems.append(str(error))
        else:
            row = {"input": str(source), "output": str(output), "RMS removed": removed}
            rows.append(row | ({"note": note} if note else {}))
    counted = f"{count} of {len(pairs)}" if count < len(pairs) else count
    noun = "file" if len(pairs) == 1 else "files"
    page = render_page(
        title="Denoised files",
        paragraphs=[
            f"{counted} {noun}, at full resolution. Large ones are cropped "
            "to their busiest part, and the figures are for what is shown."
        ],
        viewer=viewer,
        grids=[grid_of(rows)] if rows else [],
        facts={"Command": command},
        plots=plots,
        problems=problems,
    )
    with replacing(path, access) as stream:
        stream.write(page)


def _add_file(
    viewer: Viewer,
    source: Path,
    output: Path,
    label: str,
    note: str,
    samples: int,
    arrays: Sequence[str],
) -> float:
    """Add one pair to the viewer, and return the RMS of what was removed from its crop."""
    if source.exists() and output.exists() and source.samefile(output):
        raise ImageError(f"{source}: was replaced in place, so there is nothing to compare")
    noisy_file, result_file = Source(source, source.name), Source(output, output.name)
    (befores, names), (afters, _) = (
        _middle_planes(each, samples, arrays) for each in (noisy_file, result_file)
    )
    pairs = []
    for after, before in zip(afters, befores, strict=False):
        result, noisy = alike(after, before, result_file, noisy_file)
        # By the input's alpha, since the output's format may have none.
        pairs.append((_as_seen(result, before), _as_seen(noisy, before)))
    result, noisy = pairs[len(pairs) // 2]
    room = samples // pictures_needed(noisy, result) // len(pairs)
    framing, rescale = Framing.of(noisy.colour, noisy.nodata, room), is_rescaled(result, noisy)
    if len(pairs) == 1 and names[0]:
        framing = framing.noting(f"plane {names[0]}")
    shown = []
    for name, (result, noisy) in zip(names, pairs, strict=False):
        levels = masked(result.colour, result.nodata)
        levels = rescaled(levels, result.limits, noisy.limits) if rescale else levels
        shown.append(Shown(name, framing.crop(noisy.colour, noisy.nodata), framing.crop(levels)))
    difference = np.concatenate([(each.before - each.after).ravel() for each in shown])
    difference = difference[~np.isnan(difference)]
    removed = float(np.sqrt(np.mean(difference**2))) * framing.level if difference.size else 0.0
    caption = f"RMS removed {removed:{number_format([removed])}}"
    viewer.add_item(label, caption, framing, shown, reach_of(difference), note)
    return removed


def _as_seen(image: Image, source: Image) -> Image:
    return image.with_colour(behind_alpha(image.colour, source))


def _middle_planes(
    source: Source, samples: int, arrays: Sequence[str]
) -> tuple[list[Image], list[str]]:
    """Planes of one channel and size around the file's middle one, and their names."""
    with source.open(arrays=arrays) as file:
        middle = file.headers[file.pictures[len(file.pictures) // 2]]
        like = [at for at in file.pictures if file.headers[at] == middle]
        chosen = planes_to_show(len(like), samples)
        images = list(file.planes([like[at] for at in chosen]))
        images = [each.developed(each.pixels) if each.developed else each for each in images]
    return [as_displayed(image) for image in images], list(chosen.values())
