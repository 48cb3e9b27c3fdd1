"""The small files that belong to an image: its place on the map, and its XMP."""

import os
import shutil
from collections.abc import Iterator
from pathlib import Path

from denoise_cli.images.atomic import replacing
from denoise_cli.images.formats import suffix_of


def _names(image: Path) -> Iterator[tuple[str, str]]:
    """Each kind of sidecar's name, as its start and its ending."""
    suffix = suffix_of(image)
    stem = image.name[: len(image.name) - len(suffix)]
    yield from ((stem, f"{suffix[:2]}{suffix[-1:]}w"), (stem, f"{suffix}w"))  # world files
    yield from ((stem, ending) for ending in (".wld", ".prj", ".xmp"))
    yield from ((image.name, ending) for ending in (".aux.xml", ".xmp"))


def copy_sidecars(source: Path, output: Path) -> None:
    for (start, ending), (new_start, new_ending) in zip(
        _names(source), _names(output), strict=True
    ):
        for spelt in (str.lower, str.upper):
            old = source.with_name(start + spelt(ending))
            new = output.with_name(new_start + spelt(new_ending))
            # `isfile` does not raise for a name that is too long.
            if ending.startswith(".") and os.path.isfile(old):  # noqa: PTH113
                if not (new.exists() and new.samefile(old)):
                    with old.open("rb") as content, replacing(new) as copy:
                        shutil.copyfileobj(content, copy)
                break
