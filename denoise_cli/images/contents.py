"""What a format's module is asked for: `read(opened) -> Contents` and `write(planes, target)`."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import KW_ONLY, dataclass, field
from fractions import Fraction
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

from denoise_cli.common.workers import Workers
from denoise_cli.images.facts import Facts, Rescale, Role
from denoise_cli.images.image import Image

if TYPE_CHECKING:
    from denoise_cli.images.opened import Opened

# How long each slice is shown when a stack becomes an animation.
FRAME_SECONDS = Fraction(1, 10)
_PIECE = 1 << 20


class UnsupportedError(Exception):
    """A sound file or image that cannot be handled. The message is the cause, then the fix."""


class NoPictureError(UnsupportedError):
    """A sound file with nothing in it that can be filtered. A folder scan passes over it."""


@dataclass(frozen=True, slots=True)
class Header:
    """What is known of a plane before it is decoded. Planes with equal ones share their noise."""

    height: int
    width: int
    channels: int
    """At most this many, once a palette is expanded."""
    itemsize: int = 1
    series: int = 0
    channel: int = 0
    """The place on a stack's C axis."""
    role: Role = Role.PICTURE
    nested: bool = False
    """True for a TIFF SubIFD, which belongs to the page before it."""
    has_nodata: bool = False
    _: KW_ONLY
    facts: Facts = field(default=Facts(), compare=False, repr=False)

    @property
    def samples(self) -> int:
        return self.height * self.width * self.channels


@dataclass(frozen=True)
class Calibration:
    """What a microscope says of one series."""

    name: str = ""
    steps: tuple[tuple[str, float], ...] = ()
    """By axis: X, Y and Z in micrometres, and T in seconds."""
    channels: tuple[str, ...] = ()


@dataclass(frozen=True)
class Stack:
    """How a file's pictures are arranged."""

    shape: tuple[int, ...] = ()
    """The sizes of the axes in front of the plane's own."""
    axes: str = ""
    plays: int | None = None
    """How often an animation plays, 0 for ever; None if this is not one."""
    series: tuple["Stack", ...] = ()
    """How each series is arranged, where that is not as above."""
    calibration: Calibration | None = None
    thickness: float | None = None
    """The distance between slices, in pixel widths."""
    may_be_depth: bool = False
    """True for numbered files, whose axis T is only a guess."""
    _: KW_ONLY
    common_rescale: Rescale | None = None
    """Where planes differ in their rescale: the one that they are brought to, to be compared."""
    is_video: bool = False
    """It is watched, so all its frames must be treated alike."""


@dataclass(frozen=True)
class Contents:
    headers: Sequence[Header]
    decode: Callable[[Sequence[int]], Iterator[Image]]
    """Yields the planes with these indices, which ascend."""
    stack: Stack = field(default_factory=Stack)
    remarks: tuple[str, ...] = ()
    """How an ambiguous file was understood."""

    @classmethod
    def single(cls, header: Header, decode: Callable[[], Image]) -> "Contents":
        return cls([header], lambda indices: (decode() for _ in indices))


@dataclass(frozen=True)
class Encoding:
    quality: int | None = None
    """1-100 for JPEG and WebP; None keeps the source's or better."""
    compression: int | None = None
    """0 (none) to 9 (smallest) for the lossless formats; None is fast."""


@dataclass
class Target:
    """The file being written, and what the writer has to say about it."""

    stream: BinaryIO
    name: str
    headers: Sequence[Header]
    stack: Stack
    encoding: Encoding
    workers: Workers | None = None
    source: "Opened | None" = None
    history: str = "denoise"
    """What was done, for formats that record it."""
    merged: int = 1
    """How many shots the picture was made from."""
    folder: Path | None = None
    """Takes the place of `stream`, for a format that is a folder."""
    dropped: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    lossy: bool = False

    @property
    def original(self) -> "Opened":
        assert self.source, "only formats that need their original ask for it"
        return self.source

    def drop(self, *labels: str) -> None:
        self.dropped += [new for new in dict.fromkeys(labels) if new and new not in self.dropped]

    def undrop(self, label: str) -> None:
        """For another format's metadata, which this writer has found a place for after all."""
        self.dropped[:] = [each for each in self.dropped if each != label]

    def warn(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings.append(message)


def common_rescale(headers: Sequence[Header]) -> Rescale | None:
    first = headers[0].facts.rescale
    return first if any(header.facts.rescale != first for header in headers) else None


def read_exactly(stream: BinaryIO, size: int) -> bytes:
    # A damaged length must not be allocated before it is found to be wrong.
    if size > _PIECE and size > bytes_left(stream):
        raise EOFError("it is cut short")
    data = stream.read(size)
    if len(data) != size:
        raise EOFError("it is cut short")
    return data


def copy_bytes(source: BinaryIO, start: int, size: int, target: BinaryIO) -> None:
    source.seek(start)
    for done in range(0, size, _PIECE):
        target.write(read_exactly(source, min(_PIECE, size - done)))


def check_plausible(declared: int, stored: int, best_ratio: int) -> None:
    """A size that no coding could pack into so few bytes is damage, and must not be allocated."""
    if declared > best_ratio * stored:
        raise EOFError("it declares more pixels than it holds")


def bytes_left(stream: BinaryIO) -> int:
    here = stream.tell()
    end = stream.seek(0, 2)
    stream.seek(here)
    return end - here
