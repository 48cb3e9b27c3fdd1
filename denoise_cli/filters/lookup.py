"""Find the declared filters, and those that installed packages offer."""

import copyreg
import warnings
from typing import Any

from denoise_cli.errors import DenoiseWarning, UsageError, suggest
from denoise_cli.filters.base import FILTERS, Family, Filter

ENTRY_POINTS = "denoise.filters"


def catalogue() -> list[type[Filter]]:
    """Every filter, family by family."""
    for entry in _offered().values():
        try:
            _load(entry)
        except UsageError as error:
            warnings.warn(str(error), DenoiseWarning, stacklevel=2)
    return sorted(
        FILTERS.values(), key=lambda entry: (list(Family).index(entry.family), entry.name)
    )


def find_filter(name: str) -> type[Filter]:
    """A package's code is run only if its filter is named."""
    if name not in FILTERS:
        if name not in (offered := _offered()):
            fix = suggest(name, [*FILTERS, *offered], "`denoise filters` lists them")
            raise UsageError(f"unknown filter {name!r}; {fix}")
        _load(offered[name])
    return FILTERS[name]


def _offered() -> dict[str, Any]:
    """Those that are not loaded yet. None can take the place of one of ours."""
    from importlib.metadata import entry_points

    named = {each.name.lower().replace("_", "-"): each for each in entry_points(group=ENTRY_POINTS)}
    return {name: each for name, each in named.items() if name not in FILTERS}


def _load(entry: Any) -> None:
    from denoise_cli.filters.plugins import declared

    try:
        function = entry.load()
    except Exception as error:
        cause = f"{type(error).__name__} ({error})"
        raise UsageError(f"the plug-in {entry.name} raised {cause}; reinstall it") from None
    # A cluster's worker finds it by its name.
    kind = declared(entry.name, function, entry.module)
    copyreg.pickle(kind, lambda filter: (_made, (filter.name, filter.settings())))


def _made(name: str, settings: dict[str, Any]) -> Filter:
    return find_filter(name)(**settings)
