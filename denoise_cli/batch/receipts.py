"""Which existing files are our own results, and so may be replaced.

Each result gets a receipt: a digest of its bytes, beside a digest of what it was made from. So a
result that was edited since is the user's. The receipt is an extended attribute, which leaves the
folder clean. Where there are none, it is a file in a hidden folder.
"""

import hashlib
import os
import sys
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from denoise_cli.errors import ImageError
from denoise_cli.images.access import is_write_protected
from denoise_cli.images.atomic import replacing

FOLDER = ".denoise-receipts"
_ATTRIBUTE = "user.denoise.receipt"


def origins_of(source: Path, output: Path) -> list[str]:
    """An input is known by its path, and by the way to it, so that both may be moved together."""
    origins = [real := os.path.realpath(source)]
    with suppress(ValueError):  # On Windows, there is no way from one drive to another.
        origins.append(os.path.relpath(real, os.path.realpath(output)))
    return origins


@dataclass
class Claim:
    """The right to write `output` from an input that is known by any of its `origins`."""

    output: Path
    origins: Sequence[str]
    overwrites: bool = False
    is_named: bool = False
    """The user named this very file, and not its folder."""
    _checked: tuple[int, int, int] | None = field(default=None, init=False)
    _old_lines: set[str] = field(default_factory=set, init=False)

    def check(self) -> None:
        """Raise `ImageError` if writing would lose a file."""
        try:
            status = self.output.stat()
        except OSError:
            return
        version = status.st_ino, status.st_size, status.st_mtime_ns
        if is_write_protected(self.output):
            also = "" if self.is_named else " and pass --overwrite"
            raise ImageError(
                f"{self.output}: is write-protected, so it was kept; "
                f"choose another output, or make it writable{also}"
            )
        if self.overwrites or self.is_named or version == self._checked:
            return
        with suppress(OSError):
            stored = self._stored()
            self._old_lines = stored and stored & self._lines(self.output)
            if self._old_lines:
                self._checked = version
                return
        raise ImageError(
            f"{self.output}: exists, and is not denoise's result for this input, so it was kept; "
            "choose another output, or pass --overwrite"
        )

    def sign(self, new: Path) -> None:
        """Give a receipt to `new`, which is about to take the output's place."""
        lines = self._lines(new)
        self.check()  # Another run may have written it meanwhile.
        if not (_set_attribute(new, _text(lines)) or self.is_named):
            # The old result stays ours, in case the run is killed before it is replaced.
            with replacing(self._receipt_file) as stream:
                stream.write(_text(lines | self._old_lines))

    def _lines(self, result: Path) -> set[str]:
        content = _digest(result)
        return {hashlib.sha256(content + os.fsencode(each)).hexdigest() for each in self.origins}

    def _stored(self) -> set[str]:
        text = _attribute(self.output)
        with suppress(OSError):
            text += self._receipt_file.read_bytes()
        return set(text.decode("latin-1").split())

    @property
    def _receipt_file(self) -> Path:
        # Not the output's own name, or a search for pictures would find it.
        name = hashlib.sha256(os.fsencode(self.output.name)).hexdigest()
        return self.output.parent / FOLDER / name


def _text(lines: set[str]) -> bytes:
    return "".join(f"{line}\n" for line in sorted(lines)).encode()


def _digest(path: Path) -> bytes:
    if path.is_dir():
        members = (each for each in sorted(path.iterdir()) if each.name != FOLDER)
        listing = b"".join(os.fsencode(each.name) + _digest(each) for each in members)
        return hashlib.sha256(listing).digest()
    if not path.is_file():
        return b""
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").digest()


def _attribute(path: Path) -> bytes:
    if sys.platform == "linux":
        with suppress(OSError):
            return os.getxattr(path, _ATTRIBUTE)
    return b""


def _set_attribute(path: Path, text: bytes) -> bool:
    if sys.platform == "linux":
        with suppress(OSError):
            os.setxattr(path, _ATTRIBUTE, text)
            return True
    return False
