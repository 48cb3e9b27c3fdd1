"""Where a job's bytes go: a file, a folder that is an image, or standard output."""

import hashlib
import io
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, cast

from denoise_cli.batch.job import Job
from denoise_cli.batch.receipts import Claim, origins_of
from denoise_cli.errors import ImageError
from denoise_cli.images import Format, ImageFile
from denoise_cli.images.atomic import replacing, replacing_folder
from denoise_cli.images.contents import UnsupportedError


class Destination:
    """Making one checks that nothing would be lost there."""

    def __init__(self, job: Job, file: ImageFile, format: Format, overwrites: bool) -> None:
        self.job, self.format, self._claim = job, format, None
        if job.output is None:
            if format.is_folder:
                raise UnsupportedError("a folder cannot go down a pipe; add --to tiff, or use -o")
        elif not job.replaces:
            origins = origins_of(job.source.path, job.output)
            if isinstance(file.stream, io.BytesIO):  # What came down a pipe has no path.
                origins = [hashlib.sha256(file.stream.getvalue()).hexdigest()]
            self._claim = Claim(job.output, origins, overwrites, job.is_named)
            self._claim.check()

    @contextmanager
    def opened(self) -> Iterator[tuple[BinaryIO, Path | None]]:
        """The stream to write, or for a format that is a folder, that."""
        job, sign = self.job, self._claim.sign if self._claim else None
        if job.output is None:
            with _standard_output() as stream:
                yield stream, None
        elif self.format.is_folder:
            with replacing_folder(job.output, job.access, sign) as folder:
                yield io.BytesIO(), folder
        else:
            with replacing(job.output, job.access, sign, durable=bool(job.replaces)) as stream:
                yield stream, None


@contextmanager
def _standard_output() -> Iterator[BinaryIO]:
    # Writers seek, and half an image must not go down a pipe.
    try:
        with tempfile.TemporaryFile() as stream:
            yield cast(BinaryIO, stream)
            stream.seek(0)
            shutil.copyfileobj(stream, sys.stdout.buffer)
            sys.stdout.buffer.flush()
    except BrokenPipeError:
        raise
    except OSError as error:
        raise ImageError(f"standard output: {error.strerror}; free some space") from None


def copy_input(file: ImageFile, stream: BinaryIO, folder: Path | None) -> None:
    """Write the input's own bytes, in place of anything that was written so far."""
    if folder:
        shutil.rmtree(folder)
        _copy_folder(file.opened.path, folder)
        return
    assert file.stream
    file.stream.seek(0)
    stream.seek(0)
    stream.truncate()
    shutil.copyfileobj(file.stream, stream)


def _copy_folder(source: Path, copy: Path) -> None:
    """Unlike `shutil.copytree`, it leaves a read-only folder's copy writable."""
    copy.mkdir()
    for member in source.iterdir():
        (_copy_folder if member.is_dir() else shutil.copyfile)(member, copy / member.name)
