"""Which files form a stack, and in what order: by their headers, or else by their names."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import pairwise
from pathlib import PurePath
from statistics import median

from denoise_cli.batch.job import Job
from denoise_cli.batch.settings import Settings
from denoise_cli.common.workers import Workers
from denoise_cli.errors import ImageError, NotAPictureError, UsageError
from denoise_cli.images import Header, Stack
from denoise_cli.images.contents import common_rescale
from denoise_cli.images.facts import Place
from denoise_cli.images.volumes import thickness_of

_NUMBER = re.compile(r"(\d+)")
_CHANNEL = re.compile(r"(?<![a-z])(?:c|ch|channel|w)[-_]?\d+", re.IGNORECASE)
_POSITION_DIGITS = 3
"""Slices whose positions agree to so many decimals are repeats of one slice."""


@dataclass(frozen=True)
class Series:
    jobs: Sequence[Job]
    header: Header | None = None
    """None for a file that stands alone."""
    stack: Stack = field(default_factory=Stack)


@dataclass(frozen=True)
class _File:
    job: Job
    header: Header | None = None
    """None if it holds no picture, or cannot be read."""
    planes: int = 0
    kind: str = ""
    error: ImageError | None = None

    @property
    def place(self) -> Place | None:
        return self.header.facts.place if self.header else None


def series_in(plan: Sequence[Job], settings: Settings, jobs: int | None) -> Iterator[Series]:
    in_order = sorted(plan, key=lambda job: natural_order(job.source.path.name))
    with Workers(jobs) as workers:
        files = workers.map(partial(_looked_at, settings), in_order)
    groups: dict[object, list[_File]] = {}
    for file in files:
        path = file.job.source.path
        if not (file.header or file.error) or (file.place and file.planes > 1):
            key: object = file.job
        elif file.place:
            key = path.parent, file.place.series, file.place.part, file.kind
        else:
            key = path.parent, _shared_name(path)
        groups.setdefault(key, []).append(file)
    for group in groups.values():
        if not group[0].place:
            yield _series(_checked(group), Stack(axes="T", may_be_depth=True))
        else:
            yield from _placed(group)


def _looked_at(settings: Settings, job: Job) -> _File:
    try:
        with settings.open(job.source) as file:
            header = file.headers[0]
            if not header.role.is_filtered:
                return _File(job)
            if len(file.headers) > 1:
                return _File(job, header, len(file.headers))
            (image,) = file.planes()
    except NotAPictureError:
        return _File(job)
    except ImageError as error:
        return _File(job, error=error)
    height, width = image.pixels.shape[:2]
    return _File(job, header, 1, f"{width}x{height} {image.pixels.dtype} {image.space}")


def _series(files: Sequence[_File], stack: Stack) -> Series:
    jobs, headers = [file.job for file in files], [file.header for file in files if file.header]
    if len(files) == 1:
        return Series(jobs)
    return Series(jobs, headers[0], replace(stack, common_rescale=common_rescale(headers)))


def _placed(files: Sequence[_File]) -> Iterator[Series]:
    """One volume for each time that the positions come round, or frames of one slice in time."""
    pairs = [(file, file.place) for file in files if file.place]
    pairs.sort(key=lambda pair: pair[1].number or 0)
    positions = [round(p.position, _POSITION_DIGITS) for _, p in pairs if p.position is not None]
    if len(positions) < len(pairs) or len(set(positions)) == 1:
        yield _series([file for file, _ in pairs], Stack(axes="T", may_be_depth=True))
        return
    seen, volumes = Counter[float](), dict[int, dict[float, _File]]()
    for position, (file, _) in zip(positions, pairs, strict=True):
        volumes.setdefault(seen[position], {})[position] = file
        seen[position] += 1
    step = median(later - earlier for earlier, later in pairwise(sorted(seen)))
    stack = Stack(axes="Z", thickness=thickness_of(step, pairs[0][1].pixel_size))
    for volume in volumes.values():
        yield _series([volume[position] for position in sorted(volume)], stack)


def _checked(files: Sequence[_File]) -> Sequence[_File]:
    """Names alone are too little to tell why a file differs from the rest, so the user must."""
    first = files[0]
    for file in files if len(files) > 1 else ():
        path = file.job.source.path
        if file.error:
            raise file.error
        if file.planes > 1:
            raise UsageError(
                f"{path}: holds {file.planes} planes, and --sequence takes one "
                "from each file; run it without --sequence"
            )
        if file.kind != first.kind:
            raise UsageError(
                f"{path}: is {file.kind}, but {first.job.source.path} is {first.kind}; "
                "move it out of the sequence"
            )
    return files


def natural_order(name: str) -> list[object]:
    return [int(part) if at % 2 else part for at, part in enumerate(_NUMBER.split(name))]


def _shared_name(path: PurePath) -> tuple[str, ...]:
    """What the files of one sequence share: their name but for its numbers, and any channel's."""
    rest = _CHANNEL.sub("", path.stem)
    if _NUMBER.search(rest):
        return _NUMBER.sub("#", rest), *_CHANNEL.findall(path.stem)
    return (_NUMBER.sub("#", path.stem) if _NUMBER.search(path.stem) else path.name,)
