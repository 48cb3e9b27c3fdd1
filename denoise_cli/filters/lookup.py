"""Find the declared filters."""

from denoise_cli.errors import UsageError, suggest
from denoise_cli.filters.base import FILTERS, Family, Filter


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
