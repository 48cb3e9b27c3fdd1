"""Grids for a terminal. A narrow one changes the layout, and never cuts a number."""

import os
import sys
from collections.abc import Iterator, Sequence
from typing import TextIO

from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.table import Table
from rich.text import Text

from denoise_cli.common.plain_text import one_line
from denoise_cli.study.tables.escape import write_out
from denoise_cli.study.tables.grid import Cell, Grid

UNLIMITED = 100_000
GAP = 2
_RULE = box.Box("    \n    \n ── \n    \n    \n    \n    \n    \n")


def print_grids(grids: Sequence[Grid], file: TextIO | None = None) -> None:
    """Print to `file`, or to standard output. Lines wrap only on a terminal or under COLUMNS."""
    fitted = file is None and (sys.stdout.isatty() or "COLUMNS" in os.environ)
    console = Console(
        file=file,
        width=None if fitted else UNLIMITED,
        force_terminal=False if file else None,
        highlight=False,
    )
    with console.capture() as captured:
        for index, grid in enumerate(grids):
            if index:
                console.print()
            for line, style in ((grid.title, "bold"), (grid.subtitle, "")):
                if line:
                    console.print(Text(one_line(line), style))
            for part, table in enumerate(_tables(grid, console.width)):
                if part:
                    console.print()
                console.print(table)
            if grid.note:
                console.print(Text(one_line(grid.note), "dim"))
        if key := _key(grids):
            console.print(Text(f"\n{key}", "dim"))
    text = "".join(f"{line.rstrip()}\n" for line in captured.get().splitlines())
    (file.write if file else write_out)(text)


def _key(grids: Sequence[Grid]) -> str:
    parts = ["* best"] if any(grid.has_best for grid in grids) else []
    if any(grid.has_published for grid in grids):
        parts.append("( ) published, for the source's own picture")
    return "   ".join(parts)


def _tables(grid: Grid, width: int) -> Iterator[Table]:
    """The grid whole; else with published figures under ours; else a few columns at a time."""
    indices = range(len(grid.header))
    headers = [Text(one_line(name)) for name in grid.header]
    for stacked in (False, True):
        columns = [_texts(grid.column(index), stacked) for index in indices]
        widths = [_width([headers[index], *columns[index]]) for index in indices]
        if sum(widths) + GAP * (len(widths) - 1) <= width:
            break
    groups = [list(indices[1:])]
    if all(grid.is_numeric(index) for index in indices[1:]):
        groups = _groups(widths, width)
    for group in groups:
        table = Table(box=_RULE, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
        for index in (0, *group):
            numeric = grid.is_numeric(index)
            table.add_column(
                headers[index],
                justify="right" if numeric else "left",
                overflow="fold",
                no_wrap=numeric and widths[index] + GAP <= width - width // 3,
            )
        for row in zip(*(columns[index] for index in (0, *group)), strict=True):
            table.add_row(*row)
        yield table


def _groups(widths: Sequence[int], width: int) -> list[list[int]]:
    room = width - min(widths[0], width // 3)
    groups: list[list[int]] = [[]]
    for index in range(1, len(widths)):
        if groups[-1] and sum(widths[i] + GAP for i in (*groups[-1], index)) > room:
            groups.append([])
        groups[-1].append(index)
    return groups


def _width(texts: Sequence[Text]) -> int:
    return max(cell_len(line) for text in texts for line in text.plain.split("\n"))


def _texts(cells: Sequence[Cell], stacked: bool) -> list[Text]:
    """Marks stand to the left of a figure, so that the digits line up on the right."""
    theirs = [f"*{cell.published}" if cell.published_best else cell.published for cell in cells]
    widest = max(map(len, theirs), default=0)
    texts = []
    for cell, published in zip(cells, theirs, strict=True):
        text = Text()
        mark, style = ("*", "bold green") if cell.best else ("", "")
        text.append(mark + one_line(cell.text), style)
        bracketed = f"({published})" if published else ""
        if widest and not stacked:
            text.append(f" {bracketed or '(-)':>{widest + 2}}", "dim")
        elif published:
            text.append(f"\n{bracketed}", "dim")
        texts.append(text)
    return texts
