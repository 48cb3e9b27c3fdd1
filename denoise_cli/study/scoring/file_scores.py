"""Scores of files, and the table that shows them."""

from collections.abc import Sequence

from denoise_cli.batch import Source
from denoise_cli.errors import ImageError
from denoise_cli.study.scoring.measures import METRICS, MIXED_RANGES
from denoise_cli.study.scoring.metrics import Score, doubts, masked, pooled, score_plane, span
from denoise_cli.study.scoring.pairs import (
    Warn,
    is_rescaled,
    limits_of,
    read_pair,
    read_planes,
    rescaled,
    widest,
)
from denoise_cli.study.tables.formats import Row
from denoise_cli.study.tables.grid import Cell, Grid, number_format, number_text

_SHOWN = ("rms", "mse", "psnr", "ssim")


def score_files(result: Source, reference: Source, peak: float | None, warn: Warn) -> Score:
    """One score for all the planes, in the reference's grey levels. Alpha is not scored."""
    with reference.open() as file:
        is_stack = len(file.pictures) > 1
    if is_stack and not peak:
        peak = span(widest([limits_of(plane) for plane in read_planes(reference)]))
    scores = []
    for ours, truth in read_pair(result, reference, warn):
        values, target = (masked(each.colour, each.nodata) for each in (ours, truth))
        if is_rescaled(ours, truth):
            values = rescaled(values, ours.limits, truth.limits)
            warn(f"{result.path}: its depth differs, so it was scaled to the reference's levels")
        for doubt in doubts(values, target):
            warn(f"{result.path}: {doubt}")
        scores.append(score_plane(values, target, peak or span(limits_of(truth))))
    whole = pooled(scores)
    if not whole.samples:
        raise ImageError(f"{result.path}: no sample is present in both images; check their nodata")
    return whole


def score_grid(rows: Sequence[Row]) -> Grid:
    """A line for each image, and one for their mean."""
    note = MIXED_RANGES if len({row["peak"] for row in rows}) > 1 else ""
    if len(rows) > 1:
        means = {key: sum(row[key] for row in rows) / len(rows) for key in _SHOWN}
        rows = [*rows, {"image": f"mean of {len(rows)}", **means}]
    styles = {
        key: number_format((row[key] for row in rows), METRICS[key].decimals) for key in _SHOWN
    }
    lines = [
        [Cell(row["image"]), *(Cell(number_text(row[key], styles[key]), True) for key in _SHOWN)]
        for row in rows
    ]
    return Grid(["image", *(METRICS[key].heading for key in _SHOWN)], lines, note=note)
