"""Measurements laid out as an experiment's tables, and as flat rows."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from statistics import median_low
from typing import Any, TypeAlias

import numpy as np

from denoise_cli.study.experiments.experiment import Case, Experiment, Measurement, Table
from denoise_cli.study.experiments.judging import judges_note
from denoise_cli.study.scoring.measures import IN_LEVELS, METRICS, MIXED_RANGES
from denoise_cli.study.tables.grid import Cell, Grid, number_format, number_text

Measured: TypeAlias = Mapping[Case, Measurement]
Place: TypeAlias = tuple[str, str]
"""A row's label and a column's."""


@dataclass(frozen=True)
class Panel:
    """A table at one value of each axis that is neither its rows nor its columns."""

    table: Table
    fixed: Mapping[str, str]
    measured: Measured

    @property
    def rows(self) -> Sequence[str]:
        return self.table.axes[self.table.rows]

    @property
    def columns(self) -> Sequence[str]:
        return self.table.axes[self.table.columns]

    def places(self) -> Iterator[Place]:
        return product(self.rows, self.columns)

    def at(self, place: Place) -> dict[str, str]:
        return {**self.fixed, self.table.rows: place[0], self.table.columns: place[1]}

    def measurements(self, place: Place) -> list[Measurement]:
        at = self.at(place)
        sweep = tuple((key, at[key]) for key in self.table.sweep)
        images = self.table.images if self.table.average else [at["image"]]
        cases = (Case(image, at["noise"], at["filter"], sweep) for image in images)
        return [self.measured[case] for case in cases if case in self.measured]

    def figure(self, place: Place) -> float:
        metric = self.at(place)["metric"]
        figures = [each.figures.get(metric, math.nan) for each in self.measurements(place)]
        return sum(figures) / len(figures) if figures else math.nan

    def ours(self) -> dict[Place, float]:
        return {place: self.figure(place) for place in self.places()}

    def published(self) -> dict[Place, float]:
        return {
            (row, column): figure
            for row, figures in self.table.published.items()
            for column, figure in zip(self.columns, figures, strict=True)
            if not math.isnan(figure)
        }

    def best(self, values: Mapping[Place, float]) -> set[Place]:
        """The best of each column, each row or the whole table, among figures of one metric."""
        groups: dict[tuple[str, str], dict[Place, float]] = {}
        for place, value in values.items():
            metric = self.at(place)["metric"]
            # A copy is always the fastest and never distorts, which tells nobody anything.
            trivial = metric in ("seconds", "distortion") and any(
                each.filter_text == "none" for each in self.measurements(place)
            )
            if self.table.best == "none" or trivial or math.isnan(value):
                continue
            line = {"row": place[0], "column": place[1], "table": ""}[self.table.best]
            if better := METRICS[metric].better:
                groups.setdefault((metric, line), {})[place] = better * value
        contested = [group for group in groups.values() if len(group) > 1]
        return {
            place for group in contested for place in group if group[place] == max(group.values())
        }

    @property
    def title(self) -> str:
        name = self.table.name
        name = f"Table {name}" if name[:1].isdigit() or name[1:2] == "." else name
        return ": ".join(filter(None, (name, self.table.title)))

    @property
    def subtitle(self) -> str:
        count = len(self.measurements(next(self.places())))
        images = "image" if count == 1 else "images"
        parts = [f"mean of {count} {images}"] if self.table.average else []
        for axis, value in self.fixed.items():
            parts.append(f"{axis}={value}" if axis in self.table.sweep else heading(axis, value))
        return ", ".join(parts)

    @property
    def note(self) -> str:
        mixed = self.table.average and any(
            self.at(place)["metric"] in IN_LEVELS
            and len({each.peak for each in self.measurements(place)}) > 1
            for place in self.places()
        )
        every = [each for place in self.places() for each in self.measurements(place)]
        return " ".join(filter(None, (self.table.note, judges_note(every), MIXED_RANGES * mixed)))

    def lines(self) -> list[list[Any]]:
        """The same layout for a spreadsheet: every digit, and published figures in own columns."""
        sources = [("", self.ours())]
        if self.table.published:
            sources.append((" published", self.published()))
        header = [column + suffix for column in self.columns for suffix, _ in sources]
        return [
            [self.table.rows, *header],
            *(
                [row, *(values.get((row, c)) for c in self.columns for _, values in sources)]
                for row in self.rows
            ),
        ]

    def grid(self) -> Grid:
        ours, published = self.ours(), self.published()
        best, published_best = self.best(ours), self.best(published)
        styles = {}
        for metric in self.table.metrics:
            values = [value for place, value in ours.items() if self.at(place)["metric"] == metric]
            styles[metric] = number_format(values, METRICS[metric].decimals)

        def cell(place: Place) -> Cell:
            theirs = (
                _as_published(published[place], published.values()) if place in published else ""
            )
            text = number_text(ours[place], styles[self.at(place)["metric"]])
            return Cell(text, True, place in best, theirs, place in published_best)

        rows, columns = self.table.rows, self.table.columns
        corner = f"{rows} / {columns}" if columns in self.table.sweep else rows
        return Grid(
            [corner, *(heading(columns, column) for column in self.columns)],
            [
                [Cell(heading(rows, row)), *(cell((row, column)) for column in self.columns)]
                for row in self.rows
            ],
            self.title,
            self.subtitle,
            self.note,
        )


def _as_published(figure: float, table: Iterable[float]) -> str:
    """With the trailing zeros that TOML dropped, judging by the rest of the table."""

    def decimals(number: float) -> int:
        return len(np.format_float_positional(number).partition(".")[2])

    return f"{figure:.{max(decimals(figure), median_low(map(decimals, table)))}f}"


def heading(axis: str, value: str) -> str:
    return METRICS[value].heading if axis == "metric" else value


def panels(tables: Sequence[Table], measured: Measured) -> list[Panel]:
    """Every panel that has a figure to show."""
    found = []
    for table in tables:
        shown = (table.rows, table.columns)
        others = {axis: values for axis, values in table.axes.items() if axis not in shown}
        for values in product(*others.values()):
            panel = Panel(table, dict(zip(others, values, strict=True)), measured)
            if any(panel.measurements(place) for place in panel.places()):
                found.append(panel)
    return found


def flat_rows(experiment: Experiment, measured: Measured) -> list[dict[str, Any]]:
    """A row for each case of each table. Every row has the same keys."""
    tables = experiment.tables or experiment.layout()[:1]
    wanted = {
        *experiment.usual_metrics,
        *experiment.metrics,
        *(m for t in tables for m in t.metrics),
    }
    swept = dict.fromkeys(key for table in tables for key in table.sweep)
    settings = {each.label: each.swept for each in experiment.filters}
    swept |= dict.fromkeys(key for own in settings.values() for key in own)
    quoted = {metric for table in tables if table.published for metric in table.metrics}
    departures = {each.label: each.departure for each in experiment.filters if each.departure}
    rows = []
    for table in tables:
        marks = _marks(table, measured) if experiment.tables and not table.average else {}
        for case in filter(measured.__contains__, table.cases()):
            found, mark = measured[case], marks.get(case, {})
            row: dict[str, Any] = {"table": table.name} if experiment.tables else {}
            row |= {"image": case.image, "noise": case.noise, "filter": case.label}
            own = {**settings[case.filter], **dict(case.sweep)}
            row |= {f"sweep_{key}": _typed(own.get(key)) for key in swept}
            row |= {name: found.figures.get(name) for name in METRICS if name in wanted}
            row |= {f"published_{name}": mark.get(name) for name in METRICS if name in quoted}
            row |= {"best": mark.get("best")} if experiment.tables else {}
            row |= {} if experiment.has_clean else {"judge": found.judge}
            row |= {"peak": found.peak, "noise_text": found.noise_text}
            row |= {"filter_text": found.filter_text}
            rows.append(row | ({"departure": departures.get(case.filter)} if departures else {}))
    return rows


def _marks(table: Table, measured: Measured) -> dict[Case, dict[str, Any]]:
    """Each case's published figures, and whether it is best by the table's first metric."""
    marks: dict[Case, dict[str, Any]] = {}
    for panel in panels([table], measured):
        best, published = panel.best(panel.ours()), panel.published()
        for place in panel.places():
            metric = panel.at(place)["metric"]
            for found in panel.measurements(place):
                mark = marks.setdefault(found.case, {})
                mark[metric] = published.get(place)
                if metric == table.metrics[0]:
                    mark["best"] = place in best
    return marks


def _typed(text: str | None) -> Any:
    if text is None or text in ("true", "false"):
        return text and text == "true"
    for kind in (int, float):
        try:
            return kind(text) if math.isfinite(kind(text)) else text
        except ValueError:
            continue
    return text
