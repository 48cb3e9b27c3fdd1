"""`denoise estimate`: the noise that each image holds."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from denoise_cli.cli import console
from denoise_cli.cli.options import (
    Arrays,
    Axes,
    Format,
    GrainIsNoise,
    Inputs,
    Jobs,
    Mosaic,
    MosaicPeriod,
    Nodata,
    Quiet,
    Recursive,
    TableFormat,
    Videos,
)
from denoise_cli.cli.progress import progress_bar
from denoise_cli.common.plain_text import one_line
from denoise_cli.errors import ImageError

if TYPE_CHECKING:
    from denoise_cli.batch import Source
    from denoise_cli.pipeline import Pipeline

EXAMPLES = """
denoise estimate photo.png
denoise estimate scans/ -r --format csv > noise.csv
denoise run scans/ -n "$(denoise estimate scans/flat.tif)"    # one model for all
"""


Map = Annotated[
    Path | None,
    typer.Option("--map", metavar="FILE", help="Also write each pixel's sd, as a float picture."),
]


def estimate(
    inputs: Inputs,
    format: Format = TableFormat.table,
    map: Map = None,
    grain_is_noise: GrainIsNoise = False,
    nodata: Nodata = None,
    mosaic: Mosaic = None,
    mosaic_period: MosaicPeriod = None,
    axes: Axes = None,
    arrays: Arrays = None,
    recursive: Recursive = False,
    videos: Videos = False,
    jobs: Jobs = None,
    quiet: Quiet = False,
) -> None:
    """Print the noise that each image holds, as text that -n accepts.

    For one file with one model, that text is all that goes to standard output.
    """
    from denoise_cli.batch import find_sources
    from denoise_cli.common.workers import Workers
    from denoise_cli.pipeline.steps import Pipeline, stated_period
    from denoise_cli.study.tables.formats import print_rows

    period = stated_period(mosaic, mosaic_period)
    stated = Pipeline((), nodata=nodata, period=period, grain_is_noise=grain_is_noise)
    found = find_sources(inputs, recursive, videos=videos)
    problems = [message for _, message in found.problems]
    if map is not None:
        from denoise_cli.cli.noise_map import write_noise_map

        write_noise_map(found.sources, map, stated, arrays or [], jobs)
    rows: list[dict[str, Any]] = []
    with Workers(jobs) as workers, progress_bar("Estimating", len(found.sources), quiet) as advance:
        for future in [
            workers.submit(partial(_rows, source, stated, axes, arrays or []))
            for source in found.sources
        ]:
            try:
                rows += future.result()
            except ImageError as error:
                problems.append(str(error))
            advance()
    for problem in problems:
        console.fail(problem)
    if format is TableFormat.table:
        _print_plainly(rows, quiet)
    else:
        print_rows(rows, format)
    if problems:
        raise typer.Exit(1)


def _rows(
    source: "Source", stated: "Pipeline", axes: str | None, arrays: list[str]
) -> list[dict[str, Any]]:
    import numpy as np

    from denoise_cli.common.samples import missing_samples
    from denoise_cli.images.planes import channels_of
    from denoise_cli.noise.model.stabilise import sample_of
    from denoise_cli.pipeline.prepared import Prepared
    from denoise_cli.planning.survey import noise_of

    rows = []
    with source.open(axes=axes, arrays=arrays) as file:
        pictures, prepared = set(file.pictures), Prepared(file, stated)
        for channel in (each for each in channels_of(file) if each.planes[0] in pictures):
            model = noise_of(prepared, channel, stated.period)
            (image,) = prepared.planes([channel.planes[len(channel.planes) // 2]])
            pixels = np.moveaxis(np.atleast_3d(image.colour), -1, 0)
            values = sample_of(pixels, pixels.dtype)
            missing = missing_samples(values, image.nodata)
            if missing is not None:
                values = values[~missing]
            level = float(values.mean(dtype=np.float64)) if values.size else 0.0
            variance = np.mean([band.variance(level) for band in model.bands or [model]])
            rows.append(
                {
                    "image": str(source.path),
                    "series": channel.series,
                    "channel": channel.channel,
                    "noise": model.text(),
                    "sigma": float(np.sqrt(variance)),
                    "level": level,
                    "summary": model.summary(level),
                }
            )
    return rows


def _print_plainly(rows: list[dict[str, Any]], quiet: bool) -> None:
    """A model is never wrapped or cut, so that it can be copied."""
    if len(rows) == 1:
        if not quiet:
            console.say(f"{rows[0]['image']}: {rows[0]['summary']}")
        print(rows[0]["noise"])
        return
    parted = {row["image"] for row in rows if row["series"] or row["channel"]}
    for row in rows:
        name = row["image"]
        if name in parted:
            name += f" (series {row['series']}, channel {row['channel']})"
        print(one_line(f"{name}: {row['summary']}"))
        print(f"  {row['noise']}")
