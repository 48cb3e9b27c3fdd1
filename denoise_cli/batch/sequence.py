"""`--sequence`: a folder's files as the planes of stacks."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby

from denoise_cli.batch.job import Job, Neighbours
from denoise_cli.batch.series import series_in
from denoise_cli.batch.settings import Settings
from denoise_cli.batch.sources import Source
from denoise_cli.batch.treatment import Part
from denoise_cli.common.workers import Workers
from denoise_cli.errors import ImageError
from denoise_cli.images import Header, Image, Stack
from denoise_cli.images.access import Access
from denoise_cli.images.contents import UnsupportedError
from denoise_cli.planning.stacks import has_cube


@dataclass(frozen=True)
class Files:
    """Files of one plane each, all with this `header`, from a sequence arranged as `whole`."""

    sources: Sequence[Source]
    header: Header
    whole: Stack
    settings: Settings

    @property
    def headers(self) -> Sequence[Header]:
        return [self.header] * len(self.sources)

    @property
    def stack(self) -> Stack:
        return replace(self.whole, shape=(len(self.sources),))

    def planes(self, indices: Sequence[int]) -> Iterator[Image]:
        for index in indices:
            with self.settings.open(self.sources[index]) as file:
                (image,) = file.planes(file.pictures)
            yield image


def in_sequences(plan: Sequence[Job], settings: Settings, jobs: int | None) -> list[Job]:
    """The plan in each stack's order, each job with its neighbours. Every file is checked first."""
    ordered, reach = list[Job](), settings.treatment.reach
    for series in series_in(plan, settings, jobs):
        sources = [job.source for job in series.jobs]
        if series.header is None:
            ordered += series.jobs
            continue
        files = Files(sources, series.header, series.stack, settings)
        with Workers(jobs) as workers:
            try:
                plans = settings.treatment.plans(files, workers)
            except UnsupportedError as error:
                raise ImageError(f"{sources[0].path}: {error}") from None
        whole = tuple(sources)
        # Each result holds something of the others.
        access = Access.common_to(job.access for job in series.jobs)
        for at, job in enumerate(series.jobs):
            own = Neighbours(whole, at, series.stack, plans)
            if not has_cube(plans):
                near = whole[max(at - reach, 0) : at + reach + 1]
                own = replace(own, sources=near, place=min(at, reach))
            ordered.append(replace(job, neighbours=own, access=access))
    return ordered


def with_cubes_treated(plan: Iterable[Job], settings: Settings, jobs: int | None) -> Iterator[Job]:
    """The jobs in turn. A cube filter needs a whole sequence, so those are filtered here."""

    def cube_of(job: Job) -> Source | None:
        near = job.neighbours
        return near.sources[0] if near and has_cube(near.plans) else None

    with Workers(jobs) as workers:
        for first, group in groupby(plan, cube_of):
            if first is None:
                yield from group
                continue
            members = [(job, job.neighbours) for job in group if job.neighbours]
            whole = members[0][1]
            files = Files(whole.sources, next(iter(whole.plans)), whole.stack, settings)
            part = Part([near.place for _, near in members], first.name, whole.plans)
            results = settings.treatment.treat(files, part, settings.dtype, workers)
            for (job, near), treated in zip(members, results, strict=True):
                yield replace(job, neighbours=replace(near, sources=(), treated=treated))
