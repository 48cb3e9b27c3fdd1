"""An input as a format's module gets it: as a stream, or by path."""

import gzip
import shutil
import tempfile
from collections.abc import Sequence
from contextlib import ExitStack
from functools import cached_property
from pathlib import Path
from typing import BinaryIO

from denoise_cli.images.formats import GZIP, Format


class Opened(ExitStack):
    """Closing it closes whatever a module has entered into it."""

    def __init__(
        self,
        stored: BinaryIO | None,
        path: Path | None,
        format: Format,
        axes: str | None = None,
        arrays: Sequence[str] = (),
    ) -> None:
        """`stored` is None for a folder, and `path` for a pipe. The user stated the last two."""
        super().__init__()
        self._stored, self._path, self.format = stored, path, format
        self.axes, self.arrays = axes, arrays
        self.is_gzipped = bool(stored and stored.read(len(GZIP)) == GZIP)

    @cached_property
    def stream(self) -> BinaryIO:
        """The content, unzipped, from its start."""
        assert self._stored, "a folder has only a path"
        self._stored.seek(0)
        return self.enter_context(self.path.open("rb")) if self.is_gzipped else self._stored

    @cached_property
    def path(self) -> Path:
        """Where the content lies, unzipped: in a temporary file, if it must."""
        if self._path and not self.is_gzipped:
            return self._path
        assert self._stored
        folder = self.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True))
        path = Path(folder, f"input{self.format.suffixes[0]}")
        self._stored.seek(0)
        with path.open("wb") as copy:
            shutil.copyfileobj(
                gzip.GzipFile(fileobj=self._stored) if self.is_gzipped else self._stored, copy
            )
        return path

    @property
    def size(self) -> int:
        return self.path.stat().st_size
