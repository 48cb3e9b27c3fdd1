"""`--sequence`: a folder's numbered files as the planes of one stack."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, groupby
from pathlib import PurePath

from denoise_cli.batch.job import Job, Neighbours
from denoise_cli.batch.planes import Prepared, Settings
from denoise_cli.batch.sources import Source
from denoise_cli.errors import UsageError
from denoise_cli.images import Header, Image, Stack
from denoise_cli.pipeline.cubes.results import CubeResults
from denoise_cli.workers import Workers

_NUMBER = re.compile(r"(\d+)")
_CHANNEL = re.compile(r"(?<![a-z])(?:c|ch|channel|w)[-_]?\d+", re.IGNORECASE)


@dataclass(frozen=True)
class Files:
    """Files of one plane each, all with this `header`."""

    sources: Sequence[Source]
    header: Header
    max_pixels: int

    @property
    def headers(self) -> Sequence[Header]:
        return [self.header] * len(self.sources)

    @property
    def stack(self) -> Stack:
        return Stack((len(self.sources),), "T", may_be_depth=True)

    def planes(self, indices: Sequence[int]) -> Iterator[Image]:
        for index in indices:
            with self.sources[index].open(self.max_pixels) as file:
                (image,) = file.planes(file.pictures)
            yield image


def in_sequences(plan: Sequence[Job], settings: Settings, jobs: int | None) -> list[Job]:
    """The plan in natural order, each job with its neighbours. Every file is checked first."""
    groups: dict[object, list[Job]] = {}
    for job in sorted(plan, key=lambda job: _natural(job.source.path.name)):
        groups.setdefault((job.source.path.parent, *_series_of(job.source.path)), []).append(job)
    ordered, reach = [], settings.treatment.reach
    for group in groups.values():
        sources = [job.source for job in group]
        if len(group) == 1:
            ordered += group
            continue
        files = Files(sources, _common_header(sources, settings, jobs), settings.max_pixels)
        with Workers(jobs) as workers:
            surveys = settings.treatment.survey(Prepared(files, settings.all_bands), workers)
        survey = surveys.get(files.header)
        whole = tuple(sources) if survey and survey.cube else ()
        for at, job in enumerate(group):
            near = tuple(sources[max(at - reach, 0) : at + reach + 1])
            own = Neighbours(near, min(at, reach), survey, whole)
            ordered.append(replace(job, neighbours=own))
    return ordered


def with_cube_results(plan: Iterable[Job], settings: Settings, jobs: int | None) -> Iterator[Job]:
    """The jobs in turn, each with what any cube filter of its sequence made of its file."""
    with Workers(jobs) as workers:
        for _, group in groupby(plan, lambda job: job.neighbours and job.neighbours.whole[:1]):
            first = next(group)
            if not (first.neighbours and first.neighbours.survey and first.neighbours.whole):
                yield from chain([first], group)  # noqa: B031
                continue
            whole, survey = first.neighbours.whole, first.neighbours.survey
            with first.source.open(settings.max_pixels) as file:
                files = Files(whole, file.headers[0], settings.max_pixels)
            places = {source: at for at, source in enumerate(whole)}
            source = Prepared(files, settings.all_bands)
            with CubeResults(source, {files.header: survey}, workers) as cubes:
                for job in chain([first], group):
                    assert job.neighbours
                    result = cubes.plane(places[job.source])
                    yield replace(
                        job, neighbours=replace(job.neighbours, whole=(), from_cube=result)
                    )


def _natural(name: str) -> list[object]:
    return [int(part) if at % 2 else part for at, part in enumerate(_NUMBER.split(name))]


def _series_of(path: PurePath) -> tuple[str, ...]:
    """What the files of one sequence share: their name but for its numbers, and any channel's."""
    rest = _CHANNEL.sub("", path.stem)
    if _NUMBER.search(rest):
        return _NUMBER.sub("#", rest), *_CHANNEL.findall(path.stem)
    return (_NUMBER.sub("#", path.stem) if _NUMBER.search(path.stem) else path.name,)


def _common_header(sources: Sequence[Source], settings: Settings, jobs: int | None) -> Header:
    def kind(source: Source) -> tuple[Header, str]:
        with source.open(settings.max_pixels) as file:
            if len(file.headers) > 1:
                raise UsageError(
                    f"{source.path}: holds {len(file.headers)} planes, and --sequence takes one "
                    "from each file; run it without --sequence"
                )
            (image,) = file.planes()
        height, width = image.pixels.shape[:2]
        return file.headers[0], f"{width}x{height} {image.pixels.dtype} {image.space}"

    with Workers(jobs) as workers:
        kinds = workers.map(kind, sources)
    for source, (_, own) in zip(sources, kinds, strict=True):
        if own != kinds[0][1]:
            raise UsageError(
                f"{source.path}: is {own}, but {sources[0].path} is {kinds[0][1]}; "
                "move it out of the sequence"
            )
    return kinds[0][0]
