"""Rows and grids as a terminal table, CSV, JSON, Markdown or LaTeX."""

import csv
import io
import json
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

from denoise_cli.errors import UsageError, suggest
from denoise_cli.study.tables.escape import for_latex, for_markdown, for_spreadsheet, write_out
from denoise_cli.study.tables.grid import Cell, Grid, number_format, number_text

Row: TypeAlias = Mapping[str, Any]
FORMATS = ("table", "csv", "json", "markdown", "latex")
FLAT_FORMATS = ("csv", "json")


def print_rows(rows: Sequence[Row], format: str) -> None:
    """Print flat rows of text, numbers, booleans and None. The columns are all their keys."""
    if format not in FORMATS:
        raise UsageError(f"unknown format {format!r}; {suggest(format, FORMATS)}")
    if format in FLAT_FORMATS:
        write_out(as_csv(rows) if format == "csv" else as_json(rows))
    elif rows:
        print_tables([grid_of(rows)], format)


def print_tables(grids: Sequence[Grid], format: str) -> None:
    if format == "table":
        from denoise_cli.study.tables.terminal import print_grids

        print_grids(grids)
    else:
        write_out(as_markdown(grids) if format == "markdown" else as_latex(grids))


def grid_of(rows: Sequence[Row]) -> Grid:
    keys = _keys(rows)
    styles = {
        key: number_format(row[key] for row in rows if isinstance(row.get(key), float))
        for key in keys
    }
    return Grid(keys, [[_cell(row.get(key), styles[key]) for key in keys] for row in rows])


def _keys(rows: Sequence[Row]) -> list[str]:
    return list(dict.fromkeys(key for row in rows for key in row))


def _plain(value: Any) -> Any:
    """NumPy's scalars as Python's."""
    return value.item() if hasattr(value, "item") else value


def _cell(value: Any, style: str) -> Cell:
    value = _plain(value)
    if isinstance(value, bool):
        return Cell(str(value).lower())
    if isinstance(value, float):
        return Cell(number_text(value, style), number=True)
    return Cell("" if value is None else str(value), number=isinstance(value, int))


def as_json(rows: Sequence[Row]) -> str:
    def strict(value: Any) -> Any:
        return None if isinstance(value, float) and not math.isfinite(value) else value

    keys = _keys(rows)
    filled = [{key: strict(_plain(row.get(key))) for key in keys} for row in rows]
    return json.dumps(filled, indent=2, allow_nan=False) + "\n"


def as_csv(rows: Sequence[Row]) -> str:
    keys = _keys(rows)
    return csv_lines([keys, *([row.get(key) for key in keys] for row in rows)]) if rows else ""


def csv_lines(lines: Sequence[Sequence[Any]]) -> str:
    def field(value: Any) -> Any:
        if isinstance(value, str):
            return for_spreadsheet(value)
        if isinstance(value, bool):
            return str(value).lower()
        return None if isinstance(value, float) and math.isnan(value) else value

    text = io.StringIO()
    for line in lines:
        fields = [field(_plain(value)) for value in line]
        # Where the semicolon separates cells, an unquoted one could start a formula.
        risky = any(isinstance(each, str) and ";" in each for each in fields)
        csv.writer(
            text, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC if risky else csv.QUOTE_MINIMAL
        ).writerow(fields)
    return text.getvalue()


def _marked_up(cell: Cell, escape: Callable[[str], str], bold: str) -> str:
    ours = bold % escape(cell.text) if cell.best else escape(cell.text)
    theirs = bold % cell.published if cell.published_best else cell.published
    return f"{ours} ({theirs})" if theirs else ours


def _caption(grid: Grid) -> str:
    key = "Published figures are in brackets." if grid.has_published else ""
    return " ".join(filter(None, (grid.subtitle and f"{grid.subtitle}.", key, grid.note)))


def as_markdown(grids: Sequence[Grid]) -> str:
    blocks = []
    for grid in grids:
        if grid.title:
            blocks.append(f"### {for_markdown(grid.title)}")
        if caption := _caption(grid):
            blocks.append(for_markdown(caption))
        lines = [
            [for_markdown(name) for name in grid.header],
            ["---:" if grid.is_numeric(index) else "---" for index in range(len(grid.header))],
            *([_marked_up(cell, for_markdown, "**%s**") for cell in row] for row in grid.rows),
        ]
        blocks.append("\n".join(f"| {' | '.join(line)} |" for line in lines))
    return "\n\n".join(blocks) + "\n"


def as_latex(grids: Sequence[Grid]) -> str:
    """Tables to `\\input`. They need no package."""
    blocks = []
    for grid in grids:
        columns = "".join("lr"[grid.is_numeric(index)] for index in range(len(grid.header)))
        body = [[_marked_up(cell, for_latex, r"\textbf{%s}") for cell in row] for row in grid.rows]
        lines = [
            rf"\begin{{tabular}}{{{columns}}}",
            r"\hline",
            " & ".join(map(for_latex, grid.header)) + r" \\",
            r"\hline",
            *(" & ".join(row) + r" \\" for row in body),
            r"\hline",
            r"\end{tabular}",
        ]
        if caption := ". ".join(filter(None, (grid.title, _caption(grid)))):
            opening = [r"\begin{table}[htbp]", r"\centering", rf"\caption{{{for_latex(caption)}}}"]
            lines = [*opening, *lines, r"\end{table}"]
        blocks.append("\n".join(lines))
    return "\n\n".join(blocks) + "\n"
