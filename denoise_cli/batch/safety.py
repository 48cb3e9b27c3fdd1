"""The one rule for writing, checked for every path before any work starts.

A run replaces only its stated outputs, and an input only with `--in-place`. Nothing is written
inside an input that is a folder, or inside another output. A folder is replaced only if it holds
nothing but an image. A sidecar is never replaced. Partial files have random names, and are made
beside the output that was checked. `receipts.py` then decides, file by file, whether one that is
already there is ours to replace.
"""

import os
import sys
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from denoise_cli.batch.job import Job
from denoise_cli.batch.sidecars import sidecars_of
from denoise_cli.batch.sources import Source
from denoise_cli.errors import UsageError
from denoise_cli.images.access import UNLIMITED, Access, is_write_protected
from denoise_cli.images.atomic import partials_in, remove_if_abandoned
from denoise_cli.images.reading import is_image_folder
from denoise_cli.images.stores import foreign_member

_STANDARD_INPUT, _STANDARD_OUTPUT = 0, 1


def real_path(path: Path) -> Path:
    """With links and `..` resolved, and in small letters where file systems ignore case."""
    real = os.path.realpath(path)
    return Path(real.casefold() if sys.platform in ("darwin", "win32") else real)


def _identity(file: Path | int) -> tuple[int, int] | None:
    """The same for every name of a file, hard links and other mounts included."""
    with suppress(OSError, ValueError):
        # By its real path, as `new/../a.png` cannot be looked at until `new` is made.
        status = os.stat(file if isinstance(file, int) else os.path.realpath(file))  # noqa: PTH116
        return status.st_dev, status.st_ino
    return None


class _Places:
    """Paths that are spoken for, each under the name that the user knows it by."""

    def __init__(self, paths: Iterable[Path] = ()) -> None:
        self._at: dict[Path, Path] = {}
        self._below: dict[Path, Path] = {}
        for path in paths:
            self.add(path)

    def add(self, path: Path) -> None:
        real = real_path(path)
        self._at.setdefault(real, path)
        for parent in real.parents:
            if self._below.setdefault(parent, path) is not path:
                break

    def at_or_below(self, path: Path) -> Path | None:
        """One that replacing `path` would take with it."""
        real = real_path(path)
        return self._at.get(real) or self._below.get(real)

    def around(self, path: Path) -> Path | None:
        """One that `path` lies inside."""
        return next(filter(None, map(self._at.get, real_path(path).parents)), None)

    def touches(self, path: Path) -> bool:
        return bool(self.at_or_below(path) or self.around(path))


class Inputs:
    """What a command reads, and so must not write."""

    def __init__(self, sources: Iterable[Source], sidecars: Iterable[Path] = ()) -> None:
        sources = list(sources)
        paths = [*(each.path for each in sources if each.data is None), *sidecars]
        self.places = _Places(paths)
        self._by_identity = {_identity(path): path for path in paths}
        self._by_identity.pop(None, None)
        is_piped = any(each.data is not None for each in sources)
        self._standard_input = _identity(_STANDARD_INPUT) if is_piped else None

    def check(self, path: Path, name: str) -> None:
        """Refuse `path`, which messages call `name`, if writing it would change an input."""
        identity = _identity(path)
        self._check_identity(identity, name)
        if identity and identity == self._standard_input:
            raise UsageError(f"{name} would replace the input -; choose another output")
        if inside := self.places.at_or_below(path):
            raise UsageError(
                f"{name} holds the input {inside}, and would be replaced; choose another output"
            )
        self.check_outside(path, name)

    def check_outside(self, path: Path, name: str) -> None:
        if store := self.places.around(path):
            raise UsageError(f"{name} is inside the input {store}; choose an output outside it")

    def check_standard_output(self) -> None:
        self._check_identity(_identity(_STANDARD_OUTPUT), "standard output")

    def _check_identity(self, identity: tuple[int, int] | None, name: str) -> None:
        if same := self._by_identity.get(identity):
            raise UsageError(
                f"{name} would replace the input {same}; choose another output, or pass --in-place"
            )


def checked(
    jobs: Sequence[Job],
    extras: Mapping[str, Path | None],
    skips_existing: bool = False,
    aids: Sequence[Source] = (),
) -> list[Job]:
    """The jobs, each with its sidecars. Raises `UsageError` if one breaks the rule.

    `extras` are the run's other outputs, such as its report, by the flag that names them. `aids`
    are its other inputs, such as dark frames.
    """
    jobs = [replace(job, sidecars=tuple(sidecars_of(job)), access=_access(job)) for job in jobs]
    inputs = Inputs(
        [
            *(job.source for job in jobs),
            *aids,
            *(s for j in jobs if j.shots for s in j.shots.others),
        ],
        (each.source for job in jobs for each in job.sidecars),
    )
    outputs, aid_places = _Places(), _Places(each.path for each in aids)

    def claim(path: Path) -> None:
        if other := outputs.at_or_below(path) or outputs.around(path):
            raise UsageError(f"the outputs {other} and {path} overlap; write them in separate runs")
        outputs.add(path)

    for job in jobs:
        if job.output is None:
            inputs.check_standard_output()
            continue
        if job.replaces and aid_places.at_or_below(job.output):
            raise UsageError(
                f"{job.output} is a dark or a noise map, and would be replaced; leave it out"
            )
        if not job.replaces:
            inputs.check(job.output, str(job.output))
            if not skips_existing:
                _check_store(job.output, job.source.path)
        claim(job.output)
    for flag, path in extras.items():
        if path is not None:
            inputs.check(path, f"{flag} {path}")
            check_writable(path, flag)
            claim(path)

    def is_free(path: Path) -> bool:
        return not (outputs.touches(path) or inputs.places.around(path))

    return [
        replace(job, sidecars=tuple(s._replace(is_free=is_free(s.copy)) for s in job.sidecars))
        for job in jobs
    ]


def check_writable(path: Path, flag: str) -> None:
    if is_write_protected(path):
        raise UsageError(
            f"{flag} {path} is write-protected; choose another name, or make it writable"
        )


def _access(job: Job) -> Access:
    """A file that is replaced in place keeps its own permissions."""
    is_kept = job.replaces and not is_image_folder(job.source.path)
    sources = job.source, *(job.shots.others if job.shots else ())
    return UNLIMITED if is_kept else Access.common_to(each.access(job.output) for each in sources)


def _check_store(output: Path, source: Path) -> None:
    real = Path(os.path.realpath(output))
    if not (is_image_folder(source) and real.is_dir()):
        return
    try:
        member = foreign_member(real, source)
    except OSError as error:
        raise UsageError(f"{output}: {error.strerror}; check the folder's permissions") from None
    if member:
        raise UsageError(
            f"{output} also holds {member.relative_to(real)}, which replacing it would delete; "
            f"choose a new name, such as {output / source.name}"
        )


def remove_leftovers(jobs: Sequence[Job]) -> None:
    """Delete what killed runs left beside these outputs, unless this run names it."""
    paths = [job.output for job in jobs if job.output]
    folders = {Path(os.path.realpath(path)).parent for path in paths}
    if partials := [each for folder in folders for each in partials_in(folder)]:
        used = _Places([*paths, *(job.source.path for job in jobs)])
        for partial in partials:
            if not used.touches(partial):
                remove_if_abandoned(partial)
