"""One `[[claims]]` entry of an experiment config."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from denoise_cli.errors import UsageError
from denoise_cli.pipeline.config_file import inside
from denoise_cli.study.experiments.config_fields import Fields, one_of, typed
from denoise_cli.study.experiments.experiment import Claim, Experiment, Table, setting_text
from denoise_cli.study.experiments.table_config import TABLE_KEYS, read_table
from denoise_cli.study.scoring.measures import find_metric

_RELATIONS = ("less", "more", "near")
CLAIM_KEYS = ("text", "tables", "metric", *_RELATIONS, "than", "where", "factor")


def read_claim(fields: Fields, experiment: Experiment) -> Claim:
    _, text = fields.either("text")
    tables = [_table(entry, experiment) for entry in fields.items("tables")]
    if not tables:
        raise UsageError("tables is missing; name the tables that test it")
    metric = find_metric(fields.text("metric") or tables[0].metrics[0])
    relations = [key for key in _RELATIONS if key in fields.table]
    if len(relations) != 1:
        raise UsageError('give one of less, more or near, like less = { filter = "median" }')
    subject = _places(fields, relations[0], tables)
    if not subject or any(len(values) > 1 for values in subject.values()):
        raise UsageError(f"{relations[0]} names one row or column; write a claim for each")
    is_number = not isinstance(fields.table.get("than", {}), dict)
    rivals = (
        typed("than", fields.table["than"], float) if is_number else _places(fields, "than", tables)
    )
    for axis in () if isinstance(rivals, float) else rivals:
        one_of("axis for than", axis, subject)
    factor = fields.get("factor", float)
    factor = (1.1 if relations == ["near"] else 1.0) if factor is None else factor
    if not 0 < factor < math.inf:
        raise UsageError(f"factor cannot be {factor:g}; give a number above 0")
    return Claim(
        " ".join(text.split()),
        [replace(table, metrics=[metric], published={}) for table in tables],
        metric,
        relations[0],
        {axis: values[0] for axis, values in subject.items()},
        rivals,
        _places(fields, "where", tables),
        factor,
    )


def _table(entry: Any, experiment: Experiment) -> Table:
    """A shown table by its name, or one that is measured for the claim alone."""
    if isinstance(entry, dict):
        return read_table(Fields(entry, TABLE_KEYS), experiment, "")
    shown = {table.name: table for table in experiment.tables}
    return shown[one_of("table", typed("a table's name", entry, str), shown)]


def _places(fields: Fields, key: str, tables: Sequence[Table]) -> dict[str, Sequence[str]]:
    places: dict[str, Sequence[str]] = {}
    with inside(key):
        for axis, given in (fields.get(key, dict) or {}).items():
            values = [
                setting_text(each) for each in (given if isinstance(given, list) else [given])
            ]
            for table in tables:
                one_of("axis", axis, table.axes.keys() - {"metric"})
                places[axis] = [one_of(axis, value, table.axes[axis]) for value in values]
    return places
