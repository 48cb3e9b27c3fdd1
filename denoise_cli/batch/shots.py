"""`--merge`: the inputs' pictures as shots of one scene."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from denoise_cli.batch.job import Job, Shots
from denoise_cli.batch.outputs import make_plan
from denoise_cli.batch.safety import real_path
from denoise_cli.batch.series import natural_order
from denoise_cli.batch.settings import Settings
from denoise_cli.batch.sources import Source
from denoise_cli.errors import NotAPictureError, UsageError
from denoise_cli.images import Image, ImageFile, format_of_name


def plan_merge(
    sources: Sequence[Source], reference: str | None, output: str, suffix: str | None
) -> list[Job]:
    """One job, whose source is the `reference`: one of the files, or a number from 0."""
    sources = list({real_path(each.path): each for each in sources}.values())
    if all(each.scanned for each in sources):
        sources.sort(key=lambda each: natural_order(each.name))
    if not sources:
        return []
    number = _number_of(reference, sources)
    own = sources.pop(number if len(sources) > 1 else 0)
    format = format_of_name(own.name)
    if format and format.is_raw and not (suffix or format_of_name(output)):
        suffix = ".dng"
    (job,) = make_plan([own], output, suffix)
    return [replace(job, shots=Shots(tuple(sources), 0 if sources else number))]


def _number_of(reference: str | None, sources: Sequence[Source]) -> int:
    if reference is None:
        return 0
    for number, each in enumerate(sources):
        if reference == each.name or real_path(Path(reference)) == real_path(each.path):
            return number
    if reference.isdecimal() and (len(sources) == 1 or int(reference) < len(sources)):
        return int(reference)
    raise UsageError(f"--reference {reference} is none of the shots; name one, or count from 0")


def other_shots(
    shots: Shots, file: ImageFile, settings: Settings, warnings: list[str]
) -> Iterator[tuple[str, Image]]:
    """With their names. `file` holds the reference."""
    own = [at for number, at in enumerate(file.pictures) if number != shots.reference]
    yield from zip(
        (f"frame {file.pictures.index(at)}" for at in own), file.planes(own), strict=True
    )
    for source in shots.others:
        try:
            with settings.open(source) as other:
                for image in other.planes(other.pictures):
                    yield str(source.path), image
        except NotAPictureError:
            warnings.append(f"left out {source.path}, as it holds no picture")
