"""`--sequence`: a folder's files as the planes of stacks."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, groupby

from denoise_cli.batch.changing import Settings
from denoise_cli.batch.job import Job, Neighbours
from denoise_cli.batch.series import series_in
from denoise_cli.batch.sources import Source
from denoise_cli.errors import ImageError
from denoise_cli.images import Header, Image, Stack
from denoise_cli.images.access import Access
from denoise_cli.images.contents import UnsupportedError
from denoise_cli.stacks.cubes.by_plane import CubeResults
from denoise_cli.workers import Workers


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
                surveys = settings.treatment.survey(settings.prepared(files), workers)
            except UnsupportedError as error:
                raise ImageError(f"{sources[0].path}: {error}") from None
        survey = surveys.get(files.header)
        whole = tuple(sources) if survey and survey.cube else ()
        # Each result holds something of the others.
        access = Access.common_to(job.access for job in series.jobs)
        for at, job in enumerate(series.jobs):
            near = tuple(sources[max(at - reach, 0) : at + reach + 1])
            own = Neighbours(near, min(at, reach), survey, series.stack, whole)
            ordered.append(replace(job, neighbours=own, access=access))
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
            with settings.open(first.source) as file:
                files = Files(whole, file.headers[0], first.neighbours.stack, settings)
            places = {source: at for at, source in enumerate(whole)}
            source = settings.prepared(files)
            with CubeResults(source, {files.header: survey}, workers) as cubes:
                for job in chain([first], group):
                    assert job.neighbours
                    result = cubes.plane(places[job.source])
                    yield replace(
                        job, neighbours=replace(job.neighbours, whole=(), from_cube=result)
                    )
