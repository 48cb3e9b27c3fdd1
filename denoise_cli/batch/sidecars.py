"""The small files that belong to an image: its place on the map, its XMP, its gradients."""

import os
import shutil
import threading
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from denoise_cli.batch.job import Job, Sidecar
from denoise_cli.images.access import Access
from denoise_cli.images.atomic import replacing
from denoise_cli.images.formats import format_of_name, suffix_of

_ONE_AT_A_TIME = threading.Lock()
"""Two outputs that differ only in their suffix want the same name for a sidecar."""


def _names(image: Path, companions: Sequence[str]) -> Iterator[tuple[str, str]]:
    """Each kind of sidecar's name, as its start and its ending."""
    suffix = suffix_of(image)
    stem = image.name[: len(image.name) - len(suffix)]
    yield from ((stem, f"{suffix[:2]}{suffix[-1:]}w"), (stem, f"{suffix}w"))  # world files
    yield from ((stem, ending) for ending in (".wld", ".prj", ".xmp", *companions))
    yield from ((image.name, ending) for ending in (".aux.xml", ".xmp"))


def sidecars_of(job: Job) -> Iterator[Sidecar]:
    source, output = job.source.path, job.output
    if output is None or job.source.data is not None or job.replaces:
        return
    companions = named.sidecar_suffixes if (named := format_of_name(source)) else ()
    for (start, ending), (new_start, new_ending) in zip(
        _names(source, companions), _names(output, companions), strict=True
    ):
        for spelt in (str.lower, str.upper):
            old = source.parent / (start + spelt(ending))
            # `isfile` does not raise for a name that is too long.
            if ending.startswith(".") and os.path.isfile(old):  # noqa: PTH113
                yield Sidecar(old, output.parent / (new_start + spelt(new_ending)))
                break


def copy_sidecars(sidecars: Iterable[Sidecar], access: Access) -> list[str]:
    """Copy each whose name is free, and return a warning for each that differs from what is there.

    A file that is there may hold another picture's edits or projection, so it is never replaced.
    """
    warnings = []
    for source, copy, is_free in sidecars:
        with _ONE_AT_A_TIME:
            if is_free and not os.path.lexists(copy):
                limit = Access.common_to([access, Access.of(source)])
                with source.open("rb") as content, replacing(copy, limit) as stream:
                    shutil.copyfileobj(content, stream)
            elif not _holds_the_same(source, copy):
                warnings.append(
                    f"{source.name} was not copied, since {copy} is taken; "
                    "if that is out of date, copy it over yourself"
                )
    return warnings


def _holds_the_same(source: Path, copy: Path) -> bool:
    with suppress(OSError):
        return copy.is_file() and source.read_bytes() == copy.read_bytes()
    return False
