"""A table as people read it, before it takes any format."""

import math
from collections.abc import Iterable
from dataclasses import dataclass


@dataclass(frozen=True)
class Cell:
    text: str
    number: bool = False
    best: bool = False
    published: str = ""
    published_best: bool = False


@dataclass(frozen=True)
class Grid:
    header: list[str]
    rows: list[list[Cell]]
    title: str = ""
    subtitle: str = ""
    note: str = ""

    def column(self, index: int) -> list[Cell]:
        return [row[index] for row in self.rows]

    def is_numeric(self, index: int) -> bool:
        return any(cell.number for cell in self.column(index))

    @property
    def has_published(self) -> bool:
        return any(cell.published for row in self.rows for cell in row)

    @property
    def has_best(self) -> bool:
        return any(cell.best for row in self.rows for cell in row)


def number_format(values: Iterable[float | None], decimals: int = 2) -> str:
    """One format for a column: `decimals` places, or more where the data's scale is small."""
    sizes = sorted(abs(value) for value in values if value and math.isfinite(value))
    if not sizes or (not decimals and all(size % 1 == 0 for size in sizes)):
        return f".{decimals}f"
    if not decimals:
        return ".1f"
    typical = sizes[len(sizes) // 2]
    if not 1e-5 <= typical < 1e9:
        return ".2e"
    return f".{max(decimals, 2 - math.floor(math.log10(typical)))}f"


def number_text(value: float | None, style: str) -> str:
    return "-" if value is None or math.isnan(value) else format(value, f"z{style}")
