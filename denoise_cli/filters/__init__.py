"""The catalogue: one family per file, each filter declared once."""

from denoise_cli.filters import (  # noqa: F401  (importing a family declares its filters)
    auto,
    bm3d,
    cubes,
    deblock,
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
    repair,
    robust,
    second_derivative,
    transform,
    two_component,
    variance,
    views,
    willman,
)
from denoise_cli.filters.base import FILTERS, Context, Family, Filter, Levels, Takes
from denoise_cli.filters.lookup import catalogue, find_filter

__all__ = ["FILTERS", "Context", "Family", "Filter", "Levels", "Takes", "catalogue", "find_filter"]
