"""Pair each input with its output. `safety.py` then checks that nothing would be lost."""

import os
import warnings
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from denoise_cli.batch.job import Job
from denoise_cli.batch.safety import real_path
from denoise_cli.batch.sources import DEEPEST, STANDARD_STREAM, Source
from denoise_cli.errors import DenoiseWarning, UsageError, suggest
from denoise_cli.images import FORMATS, format_of_name
from denoise_cli.images.formats import suffix_of
from denoise_cli.images.reading import is_image_folder

# Suffixes of images that have no format here. Taking OUT for a folder would hide the mistake.
_UNKNOWN = {".pdf", ".psd"}


def suffix_for(format_name: str) -> str:
    """The suffix that `--to` asks for."""
    word = format_name.lower().removeprefix(".")
    known = [
        suffix[1:] for each in FORMATS.values() for suffix in each.suffixes if each.writes(suffix)
    ]
    if word not in known:
        fix = suggest(
            word, known, "use png, tiff, jpeg, webp, bmp, gif, pgm, ppm, npy, avif, jp2 or jxl"
        )
        raise UsageError(f"--to {format_name}: unknown format; {fix}")
    return f".{word}"


def _names_a_file(output: str) -> bool:
    return format_of_name(output) is not None and not _names_a_folder(output)


def _names_a_folder(output: str) -> bool:
    is_folder = output.endswith(("/", os.sep)) or Path(output).is_dir()
    return is_folder and not is_image_folder(Path(output))


def make_plan(sources: Sequence[Source], output: str, suffix: str | None = None) -> list[Job]:
    """Jobs that write to OUT: a file, a folder that mirrors the inputs, or `-`."""
    if not output:
        raise UsageError("-o is empty; give a file or a folder")
    named = format_of_name(output)
    is_writable = named.writes(suffix_of(output)) if named else suffix_of(output) not in _UNKNOWN
    if not (is_writable or _names_a_folder(output)):
        raise UsageError(f"{output}: this format cannot be written; use .png or .tif")
    sources = list(dict.fromkeys(sources))
    if output == STANDARD_STREAM or (_names_a_file(output) and len(sources) <= 1):
        jobs = _to_one_file(sources, output, suffix)
    else:
        folder = Path(output)
        _check_folder(folder)
        if _names_a_file(output):
            message = f"{output} is taken as a folder, because there are {len(sources)} inputs"
            message += " (`run --merge` makes one picture of them)"
            warnings.warn(message, DenoiseWarning, stacklevel=2)
        jobs = _into_folder(sources, folder, suffix)
    jobs = _without_repeats(jobs)
    _check_conversions(jobs)
    return jobs


def plan_in_place(sources: Sequence[Source]) -> list[Job]:
    if any(source.data is not None for source in sources):
        raise UsageError("--in-place cannot replace standard input; use -o")
    jobs = []
    for source in sources:
        format = format_of_name(source.name)
        if not (format and format.conversion_suffix):
            jobs.append(Job(source, source.path, None, version_of(source.path)))
            continue
        problem = f"{source.path}: {format.title} cannot be written over, so --in-place"
        if not source.scanned:
            raise UsageError(f"{problem} cannot replace it; use -o")
        warnings.warn(f"{problem} passes over it; use -o", DenoiseWarning, stacklevel=2)
    return _without_repeats(jobs)


def version_of(path: Path) -> tuple[int, int]:
    with suppress(OSError):
        status = path.stat()
        return status.st_size, status.st_mtime_ns
    return -1, -1


def _to_one_file(sources: Sequence[Source], output: str, suffix: str | None) -> list[Job]:
    if len(sources) > 1:
        raise UsageError(f"-o {output} takes one image, not {len(sources)}; give a folder instead")
    if output == STANDARD_STREAM:
        return [Job(source, None, suffix) for source in sources]
    if suffix and format_of_name(f"any{suffix}") != format_of_name(output):
        raise UsageError(f"-o {output} and --to {suffix[1:]} disagree; leave --to out")
    path = Path(output)
    _check_folder(path.parent)
    return [Job(source, path, suffix_of(path), is_named=True) for source in sources]


def _into_folder(sources: Sequence[Source], folder: Path, suffix: str | None) -> list[Job]:
    names = [_renamed(source.name, suffix) for source in sources]
    uses, jobs = Counter(name.casefold() for name in names), []
    for source, name in zip(sources, names, strict=True):
        format = format_of_name(source.name)
        if suffix and format and format.keeps_suffix_on_clash and uses[name.casefold()] > 1:
            name = _renamed(source.name, suffix, keeping=True)
        jobs.append(Job(source, folder / name, suffix))
    return jobs


def _renamed(name: str, suffix: str | None, keeping: bool = False) -> str:
    """A format with no writer keeps its suffix too, so that no sibling's output is replaced."""
    format = format_of_name(name)
    if format and format.conversion_suffix and suffix not in format.writable_suffixes:
        return name + (suffix or format.conversion_suffix)
    if suffix is None:
        return name
    return (name[: -len(suffix_of(name))] if format and not keeping else name) + suffix


def _check_conversions(jobs: Sequence[Job]) -> None:
    for job in jobs:
        old, new = format_of_name(job.source.name), format_of_name(f"any{job.suffix or ''}")
        if new and old and not new.is_written_from(old):
            raise UsageError(
                f"{job.output or job.suffix}: this format cannot be written from {old.title}; "
                "use .png or .tif"
            )


def _check_folder(folder: Path) -> None:
    if len(folder.parts) > DEEPEST:
        raise UsageError(f"-o lies over {DEEPEST} folders deep; choose another output")
    nearest = next((each for each in (folder, *folder.parents) if os.path.lexists(each)), folder)
    if not nearest.is_dir():
        raise UsageError(f"{nearest}: is not a folder; give -o a folder, or a name like out.png")


def _without_repeats(jobs: Sequence[Job]) -> list[Job]:
    """Do a file that was named twice once; refuse two files with one output."""
    by_output: dict[Path | None, Job] = {}
    for job in jobs:
        first = by_output.setdefault(real_path(job.output) if job.output else None, job)
        if first is not job and real_path(first.source.path) != real_path(job.source.path):
            raise UsageError(
                f"{first.source.path} and {job.source.path} would both be written to "
                f"{job.output}; run them with separate outputs, or give their parent folder with -r"
            )
    return list(by_output.values())
