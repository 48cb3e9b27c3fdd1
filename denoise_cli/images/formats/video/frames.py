"""List a video's frames, and decode any of them."""

import struct
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any, BinaryIO, Self

import av

from denoise_cli.images.contents import NoPictureError, UnsupportedError, read_exactly

_DEMUXERS = "mov,matroska,avi"
"""Others, such as playlists, would open further files or the network."""
_LIBVPX = {"vp8": "libvpx", "vp9": "libvpx-vp9"}
_MATROSKA = b"\x1aE\xdf\xa3"


@contextmanager
def opened_video(path: Path) -> Iterator[tuple[Any, Any]]:
    """The container and its picture's stream."""
    options = {"format_whitelist": _DEMUXERS, "protocol_whitelist": "file"}
    with av.open(
        str(path.absolute()), container_options=options, metadata_errors="replace"
    ) as file:
        cover = av.stream.Disposition.attached_pic
        streams = [each for each in file.streams.video if not each.disposition & cover]
        if not streams:
            raise NoPictureError("it holds no video; leave it out")
        if streams[0].codec_context is None:
            raise UnsupportedError(
                "its video's codec is not known; convert it with its maker's tool"
            )
        yield file, streams[0]


@dataclass(frozen=True)
class Frames:
    path: Path
    times: list[int]
    """In the stream's time base. They ascend."""
    starts: list[int]
    """The frames at which decoding can begin."""

    @classmethod
    def of(cls, path: Path) -> Self:
        """All are decoded, since packets alone show neither damage nor which frames are shown."""
        times, starts, layouts = [], [0], set()
        with opened_video(path) as (file, stream):
            for number, frame in enumerate(_decoded(file, stream)):
                times.append(frame.pts)
                starts += [number] if number and frame.key_frame else []
                layouts.add((frame.width, frame.height, frame.format.name))
            if len(layouts) > 1:
                raise UnsupportedError(
                    "frames that change in size are not supported; split it there"
                )
            if None in times or any(later <= time for time, later in pairwise(times)):
                # AVI has no times of its own for frames that are stored out of order.
                step = max(round(1 / (stream.guessed_rate or 25) / stream.time_base), 1)
                return cls(path, list(range(0, step * len(times), step)), [0])
        return cls(path, times, starts)

    def decoded(self, indices: Sequence[int]) -> Iterator[Any]:
        """The frames with these ascending `indices`."""
        with opened_video(self.path) as (file, stream):
            frames, number = _decoded(file, stream), -1
            for index in indices:
                if (start := self.starts[bisect_right(self.starts, index) - 1]) > number + 1:
                    frames, number = self._from(start, file, stream), start - 1
                while number < index:
                    if (frame := next(frames, None)) is None:
                        raise EOFError(f"frame {number + 1} cannot be found again")
                    number += 1
                yield frame

    def _from(self, start: int, file: Any, stream: Any) -> Iterator[Any]:
        # Some containers seek by the time of decoding, so this begins one start earlier.
        file.seek(self.times[self.starts[self.starts.index(start) - 1]], stream=stream)
        return (frame for frame in _decoded(file, stream) if frame.pts >= self.times[start])


def has_side_alpha(stream: Any) -> bool:
    """Matroska keeps VP8's and VP9's alpha beside the picture, where only libvpx looks."""
    tags = {key.lower(): value for key, value in stream.metadata.items()}
    return tags.get("alpha_mode") == "1" and stream.codec_context.name in _LIBVPX


def _decoded(file: Any, stream: Any) -> Iterator[Any]:
    decoder = stream.codec_context
    if has_side_alpha(stream):
        decoder = av.CodecContext.create(_LIBVPX[decoder.name], "r")
    for packet in file.demux(stream):
        for frame in decoder.decode(packet):
            if packet.is_corrupt or frame.is_corrupt:
                raise ValueError(f"a frame near {frame.time or 0:.1f} s is damaged")
            yield frame


def check_length(stream: BinaryIO, size: int) -> None:
    """FFmpeg plays a cut file as far as it goes, so the lengths of its outer parts are added up."""
    stream.seek(0)
    start, place = stream.read(4), 0
    while place + 12 <= size:
        stream.seek(place)
        head = read_exactly(stream, 12) + stream.read(4)
        if start == b"RIFF":
            length = 8 + int.from_bytes(head[4:8], "little") if head.startswith(start) else 0
        elif start == _MATROSKA:
            length = _element_length(head)
        else:
            length = int.from_bytes(head[:4]) if head[4:8].isalpha() else 0
            length = struct.unpack(">Q", head[8:].ljust(8))[0] if length == 1 else length
        if not length:
            return
        if (place := place + length) > size:
            raise EOFError("it is cut short")


def _element_length(head: bytes) -> int:
    """0 if it is unstated, as in a live recording, or this is no outer element."""
    if head[:4] not in (_MATROSKA, b"\x18S\x80g") or not head[4]:
        return 0
    width = 9 - head[4].bit_length()
    unstated = (1 << 7 * width) - 1
    length = int.from_bytes(head[4 : 4 + width]) & unstated
    return 0 if length == unstated else 4 + width + length
