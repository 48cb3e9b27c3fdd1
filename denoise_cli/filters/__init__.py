"""The catalogue: one family per file, each filter declared once."""

from denoise_cli.errors import UsageError, suggest
from denoise_cli.filters import (  # noqa: F401  (importing a family declares its filters)
    auto,
    cubes,
    despeck,
    destripe,
    gradient,
    impulse,
    learned,
    linear,
    morphology,
    nl_means,
    radar,
    rank,
    robust,
    second_derivative,
    transform,
    two_component,
    variance,
    views,
    willman,
)
from denoise_cli.filters.base import FILTERS, Family, Filter, Levels, Scene, Takes

__all__ = ["FILTERS", "Family", "Filter", "Levels", "Scene", "Takes", "catalogue", "find_filter"]


def catalogue() -> list[type[Filter]]:
    """Every filter, family by family."""
    return sorted(
        FILTERS.values(), key=lambda entry: (list(Family).index(entry.family), entry.name)
    )


def find_filter(name: str) -> type[Filter]:
    if name not in FILTERS:
        fix = suggest(name, FILTERS, "`denoise filters` lists them")
        raise UsageError(f"unknown filter {name!r}; {fix}")
    return FILTERS[name]
