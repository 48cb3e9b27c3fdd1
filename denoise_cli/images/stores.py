"""What a Zarr store holds, read from its JSON alone, so that a damaged one can be looked at."""

import json
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

_DESCRIPTIONS = {"zarr.json", ".zgroup", ".zarray", ".zattrs", ".zmetadata"}
_FILE_MANAGERS_OWN = {".DS_Store", "Thumbs.db"}


def foreign_member(store: Path, source: Path) -> Path | None:
    """Something in `store` that is neither its own image nor would come back from `source`.

    Replacing `store` by a filtered copy of `source` would lose it.
    """
    own = {store / level for level in _levels(store)}
    for member in _members(store):
        twin = source / member.relative_to(store)
        holds_a_level = any(level.is_relative_to(member) for level in own)
        if not (holds_a_level or os.path.lexists(twin)):
            return member
    return None


def _json(path: Path) -> Any:
    with suppress(OSError, ValueError):
        return json.loads(path.read_bytes())
    return {}


def _levels(group: Path) -> list[str]:
    """The paths of the arrays that make up the group's own image."""
    with suppress(AttributeError, KeyError, TypeError):
        attributes = _json(group / "zarr.json").get("attributes") or _json(group / ".zattrs")
        pyramids = attributes.get("ome", attributes)["multiscales"]
        return [str(level["path"]) for pyramid in pyramids for level in pyramid["datasets"]]
    return []


def _members(group: Path) -> Iterator[Path]:
    """Every group, array and stray file below `group`. An array's chunks are not listed."""
    for entry in sorted(group.iterdir()):
        if entry.name not in _DESCRIPTIONS | _FILE_MANAGERS_OWN:
            yield entry
            if entry.is_dir() and not entry.is_symlink() and not _is_array(entry):
                yield from _members(entry)


def _is_array(folder: Path) -> bool:
    described = _json(folder / "zarr.json")
    return (folder / ".zarray").is_file() or (
        isinstance(described, dict) and described.get("node_type") == "array"
    )
