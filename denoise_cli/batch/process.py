"""Take one file from its input to its output, a few planes at a time."""

import shutil
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from itertools import chain, dropwhile, islice
from typing import BinaryIO

import numpy as np

from denoise_cli.batch.plan import Job, version_of
from denoise_cli.batch.result import Result
from denoise_cli.batch.work import Change, Context, Work
from denoise_cli.errors import DenoiseError, ImageError
from denoise_cli.images import MAX_PIXELS, Encoding, Image, ImageFile, Role, format_of_name
from denoise_cli.images.atomic import replacing
from denoise_cli.images.contents import Target, UnsupportedError
from denoise_cli.images.depth import finish
from denoise_cli.images.fitting import planes_to_write
from denoise_cli.images.image import PREMULTIPLIED_ALPHA, UNSPECIFIED
from denoise_cli.images.writing import write_planes
from denoise_cli.workers import Workers

# Planes up to this size have too few tiles for every core, so several are filtered together.
_SMALL_PLANE_SAMPLES = 1 << 22
# The decoded plane, the result, and a coder's copy of each.
_COPIES = 4
_CONVERSION_BYTES = 16
# Masks, and a float copy with the gaps filled.
_NODATA_BYTES = 8


@dataclass(frozen=True)
class Task:
    """What is to be done to every file of a batch."""

    work: Work
    dtype: str | None = None
    encoding: Encoding = field(default_factory=Encoding)
    max_pixels: int = MAX_PIXELS
    all_bands: bool = False
    keeps_plan: bool = False

    def prepared(self, image: Image) -> Image:
        if not self.all_bands:
            return image
        return replace(image, extras=tuple(dropwhile(lambda k: k == UNSPECIFIED, image.extras)))


def memory_needed(file: ImageFile, task: Task, jobs: int) -> int:
    working = task.work.bytes_per_sample + _CONVERSION_BYTES * bool(task.dtype)
    working += _NODATA_BYTES * file.headers[0].has_nodata
    plane = max(each.samples * (_COPIES * each.itemsize + working) for each in file.headers)
    return plane * _planes_at_once(file, jobs)


def _planes_at_once(file: ImageFile, jobs: int) -> int:
    small = max(header.samples for header in file.headers) <= _SMALL_PLANE_SAMPLES
    return min(2 * jobs, len(file.headers)) if small else 1


def process(
    job: Job,
    task: Task,
    workers: Workers,
    file: ImageFile | None = None,
    stepped: Callable[[Job, float], None] | None = None,
) -> Result:
    """Do the job, and close `file`, its open input. A failure is returned, not raised.

    `stepped` is told the share of the file that each plane is, as the plane is done.
    """
    started = time.perf_counter()
    try:
        with file or job.source.open(task.max_pixels) as opened:
            result = _Conversion(job, task, workers, opened).run(stepped)
    except (CancelledError, BrokenPipeError):
        raise
    except UnsupportedError as error:
        result = Result.failure(job, ImageError(f"{job.source.path}: {error}"))
    except Exception as error:
        result = Result.failure(job, error)
    result.seconds = time.perf_counter() - started
    return result


class _Conversion:
    def __init__(self, job: Job, task: Task, workers: Workers, file: ImageFile) -> None:
        self.job, self.task, self.workers, self.file = job, task, workers, file
        self.format = format_of_name(f"any{job.suffix or ''}") or file.format
        self.indices = planes_to_write(file.headers, file.stack, file.format, self.format)
        self.result = Result(planes=len(self.indices), notes=list(file.remarks))
        self._check_unchanged()
        context = Context(file, job.source.name, workers, task.dtype is None, task.prepared)
        self.change = task.work.start(context)

    def run(self, stepped: Callable[[Job, float], None] | None) -> Result:
        planes = self._planes(stepped)
        # Nothing is made on disk for a file whose first plane fails.
        first = next(planes)
        untouched = self._is_untouched(first)
        planes = chain([first], planes)
        del first
        with self._output() as stream:
            if untouched:
                for _ in planes:  # A damaged file is still reported.
                    pass
                self.file.stream.seek(0)
                shutil.copyfileobj(self.file.stream, stream)
            else:
                self._encode(planes, stream)
            self._check_unchanged()
        return self.result

    def _is_untouched(self, first: Image) -> bool:
        """True for a plain copy that coding again would only damage."""
        task = self.task
        lossy = first.metadata.lossy or self.format.name == "gif"
        same = self.format == self.file.format and task.encoding.quality is None
        return task.work.is_copy and lossy and same and task.dtype in (None, "uint8")

    def _check_unchanged(self) -> None:
        path = self.job.source.path
        if self.job.replaces and self.job.replaces != version_of(path):
            raise ImageError(
                f"{path}: changed since the batch began, so it was left as it now is; "
                "check whether it has been filtered"
            )

    @contextmanager
    def _output(self) -> Iterator[BinaryIO]:
        if self.job.output is not None:
            with replacing(self.job.output, durable=self.job.replaces is not None) as stream:
                yield stream
            return
        # Writers seek, and half an image must not go down a pipe.
        try:
            with tempfile.TemporaryFile() as stream:
                yield stream
                stream.seek(0)
                shutil.copyfileobj(stream, sys.stdout.buffer)
                sys.stdout.buffer.flush()
        except BrokenPipeError:
            raise
        except OSError as error:
            raise ImageError(f"standard output: {error.strerror}; free some space") from None

    def _encode(self, planes: Iterator[Image], stream: BinaryIO) -> None:
        job, headers = self.job, self.file.headers
        name = job.output.name if job.output else job.source.name + (job.suffix or "")
        kept = [headers[index] for index in self.indices]
        target = Target(stream, name, kept, self.file.stack, self.task.encoding, self.workers)
        left_out = set(range(len(headers))).difference(self.indices)
        target.drop(*(headers[index].role.value for index in sorted(left_out)))
        self._warn(write_planes(planes, self.format, target))
        if target.lossy and self.task.work.lossy_warning:
            self._warn([self.task.work.lossy_warning])

    def _planes(self, stepped: Callable[[Job, float], None] | None) -> Iterator[Image]:
        waiting = iter(self.indices)
        decoded = self.file.planes(self.indices)
        count = _planes_at_once(self.file, self.workers.jobs)
        while some := [(index, next(decoded)) for index in islice(waiting, count)]:
            changed = self.workers.map(self._changed, some)
            some.clear()
            while changed:
                yield self._recorded(*changed.pop(0))
                if stepped:
                    stepped(self.job, 1 / len(self.indices))

    def _changed(self, plane: tuple[int, Image]) -> tuple[int, Image, Change | None]:
        index, original = plane
        if self.file.headers[index].role is Role.MASK:
            return index, original, None
        image = self.task.prepared(original)
        try:
            change = self.change(index, image)
        except DenoiseError as error:
            raise ImageError(f"{self.file.label}: {error}") from None
        if image.extras[:1] == (PREMULTIPLIED_ALPHA,) and image.limits:
            # Colour that spread beyond its alpha would glow.
            alpha = image.pixels[..., -len(image.extras), None]
            ceiling = np.maximum(np.atleast_3d(image.colour), alpha)
            change.colour = np.minimum(change.colour, ceiling.reshape(change.colour.shape))
        finished, warnings = finish(image, change.colour, self.task.dtype)
        change.warnings += warnings
        if image.extras[:1] == (UNSPECIFIED,) and not self.task.work.is_copy:
            change.warnings.append(
                f"the samples after {image.space} were left as they are; "
                "if they are bands, add --all-bands"
            )
        return index, replace(finished, extras=original.extras), change

    def _recorded(self, index: int, image: Image, change: Change | None) -> Image:
        header, result = self.file.headers[index], self.result
        if change:
            self._warn(change.warnings)
            if change.explicit and self.task.keeps_plan:
                result.explicit.add(change.explicit)
            key = header.series, header.channel
            if key not in result.channels and (header.role is Role.PICTURE or not result.channels):
                result.channels[key] = {"noise": change.noise, "steps": change.steps}
                result.notes += [note for note in change.notes if note not in result.notes]
        return image

    def _warn(self, messages: list[str]) -> None:
        self.result.warnings += [each for each in messages if each not in self.result.warnings]
