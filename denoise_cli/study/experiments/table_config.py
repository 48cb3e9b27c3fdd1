"""One `[[tables]]` entry of an experiment config."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from denoise_cli.errors import UsageError
from denoise_cli.pipeline.config_file import inside
from denoise_cli.study.experiments.config_fields import Fields, distinct, one_of, typed
from denoise_cli.study.experiments.experiment import Experiment, Table, setting_text
from denoise_cli.study.scoring.measures import find_metric

TABLE_KEYS = (
    *("name", "title", "note", "images", "noises", "filters", "metrics", "sweep"),
    *("rows", "columns", "average", "best", "published"),
)
MAX_SWEEP = 10_000


def read_table(fields: Fields, experiment: Experiment, default_name: str) -> Table:
    if not (experiment.noises and experiment.filters):
        raise UsageError("a table needs noises and filters; list them above the first [[tables]]")
    metrics = [find_metric(name) for name in fields.texts("metrics")]
    table = Table(
        _chosen(fields, "image", [subject.name for subject in experiment.subjects]),
        _chosen(fields, "noise", [noise.label for noise in experiment.noises]),
        _chosen(fields, "filter", [contender.label for contender in experiment.filters]),
        distinct("metric", metrics) or experiment.metrics or ["rms"],
        _sweep(fields.get("sweep", dict) or {}),
        average=bool(fields.get("average", bool)),
        best=one_of("best", fields.text("best") or "column", ("column", "row", "table", "none")),
        name=fields.text("name") or default_name,
        title=fields.prose("title"),
    )
    shown = [each for each in experiment.filters if each.label in table.filters and each.departure]
    departures: dict[str, list[str]] = {}
    for each in shown:
        departures.setdefault(each.departure, []).append(each.label)
    said = (f"A departure in {' and '.join(labels)}: {text}" for text, labels in departures.items())
    table = replace(table, note=" ".join([fields.prose("note"), *said]).strip())
    # Builds every pipeline now, so that a wrong setting stops the run before it starts.
    for case in replace(table, images=[""]).cases():
        experiment.contender(case)
    rows = one_of("axis for rows", fields.text("rows") or "filter", table.axes)
    others = [axis for axis in (*table.sweep, "noise", "filter", "metric") if axis != rows]
    varying = next((axis for axis in others if len(table.axes[axis]) > 1), others[-1])
    columns = one_of("axis for columns", fields.text("columns") or varying, table.axes)
    if rows == columns:
        raise UsageError(f"rows and columns are both {rows!r}; change one")
    table = replace(table, rows=rows, columns=columns)
    with inside("published"):
        return replace(table, published=_published(fields.get("published", dict) or {}, table))


def _chosen(fields: Fields, what: str, known: Sequence[str]) -> Sequence[str]:
    return distinct(what, [one_of(what, name, known) for name in fields.texts(f"{what}s")]) or known


def _sweep(given: dict[str, Any]) -> dict[str, Sequence[str]]:
    sweep = {}
    for key, values in given.items():
        if key in ("image", "noise", "filter", "metric"):
            raise UsageError(f"{key} cannot be swept; list the table's {key}s instead")
        if not typed(f"sweep.{key}", values, list):
            raise UsageError(f"sweep.{key} is empty; list its values")
        sweep[key] = distinct(f"sweep.{key} value", [setting_text(value) for value in values])
    if math.prod(map(len, sweep.values())) > MAX_SWEEP:
        raise UsageError(f"the sweep has over {MAX_SWEEP} combinations; list fewer values")
    return sweep


def _published(given: dict[str, Any], table: Table) -> dict[str, Sequence[float]]:
    for axis, values in table.axes.items():
        if given and len(values) > 1 and axis not in (table.rows, table.columns):
            raise UsageError(f"the figures could belong to any {axis}; give the table just one")
    width = len(table.axes[table.columns])
    published: dict[str, Sequence[float]] = {}
    for key, listed in given.items():
        label = one_of("row", key, table.axes[table.rows])
        figures = listed if isinstance(listed, list) else [listed]
        if len(figures) != width:
            counts = f"{label!r} has {len(figures)} figures for {width} columns"
            raise UsageError(f"{counts}; write nan for a gap, and decimals with a point")
        published[label] = [typed(f"a figure of {label!r}", figure, float) for figure in figures]
    return published
