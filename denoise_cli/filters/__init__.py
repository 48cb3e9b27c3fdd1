"""The catalogue: one family per file, each filter declared once."""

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
from denoise_cli.filters.lookup import catalogue, find_filter

__all__ = ["FILTERS", "Family", "Filter", "Levels", "Scene", "Takes", "catalogue", "find_filter"]
