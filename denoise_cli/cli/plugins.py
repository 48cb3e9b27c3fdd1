"""`--plugin`, which `run`, `compare` and `filters` share."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

from denoise_cli.cli.options import option


def plugin_option(group: str) -> Any:
    return option(group, "--plugin", "FILE.py", "Add this file's functions as filters.")


Plugins = Annotated[list[Path] | None, plugin_option("Options")]


def load_plugins(paths: Sequence[Path] | None) -> list[str]:
    """The names of their filters."""
    if not paths:
        return []
    from denoise_cli.filters.plugins import load_file

    return [name for path in dict.fromkeys(paths) for name in load_file(path)]
