"""Code the frames anew, and copy the other streams' packets in between."""

import heapq
import struct
from collections.abc import Iterator
from typing import Any

import av

from denoise_cli.images.contents import Target, UnsupportedError
from denoise_cli.images.formats import suffix_of
from denoise_cli.images.formats.video.encoders import encoder_for
from denoise_cli.images.formats.video.frames import has_side_alpha, opened_video
from denoise_cli.images.formats.video.pixels import put_pixels
from denoise_cli.images.formats.video.reader import Storage
from denoise_cli.images.image import Image
from denoise_cli.images.volumes import peeked

_MUXERS = {".mov": "mov", ".mkv": "matroska", ".webm": "webm", ".avi": "avi"}
_THREADS = 4
"""An encoder's bytes depend on this, so it is the same on every machine."""
_COLOUR_TAGS = ("color_range", "colorspace", "color_primaries", "color_trc")


def write(planes: Iterator[Image], target: Target) -> None:
    first, planes = peeked(planes)
    with opened_video(target.original.path) as (source, picture):
        muxer = _MUXERS.get(suffix_of(target.name), "mp4")
        options = {"fflags": "+bitexact", "avoid_negative_ts": "disabled"}
        if muxer in ("mov", "mp4") and any("." in key for key in source.metadata):
            options["movflags"] = "+use_metadata_tags"  # A phone's own keys.
        with av.open(target.stream, "w", muxer, container_options=options) as file:
            file.metadata.update(source.metadata)
            file.set_chapters(source.chapters())
            streams = {}
            for old in source.streams:
                if old is picture:
                    streams[old.index] = _picture_stream(file, source, old, _frame(first), target)
                elif copy := _copied_stream(file, old, target):
                    streams[old.index] = copy
            for old in (source.streams[index] for index in streams):
                streams[old.index].metadata.update(old.metadata)
                streams[old.index].disposition = old.disposition
            coded = streams.pop(picture.index)
            own, others = _packets(coded, map(_frame, planes)), _copies(source, streams)
            # In order of time, so that the muxer holds little back.
            for packet in heapq.merge(own, others, key=_seconds):
                try:
                    file.mux(packet)
                except av.error.ArgumentError:
                    if muxer == "matroska":
                        raise
                    raise _no_room_for(packet.stream) from None


def _frame(image: Image) -> Any:
    storage = image.metadata.storage
    assert isinstance(storage, Storage)
    if image.pixels.dtype != storage.pixels.dtype:
        raise UnsupportedError("a video keeps its sample type; use --to tiff with --dtype")
    storage.frame.make_writable()
    put_pixels(storage.frame, image.pixels, storage.pixels)
    storage.frame.pict_type = av.video.frame.PictureType.NONE
    return storage.frame


def _picture_stream(file: Any, source: Any, old: Any, frame: Any, target: Target) -> Any:
    try:
        format = frame.format if has_side_alpha(old) else old.codec_context.format
        encoder = encoder_for(source, old, format, file.supported_codecs, target.encoding.quality)
    except LookupError as error:
        raise UnsupportedError(f"this container cannot hold {error}; use --to mkv") from None
    target.lossy = encoder.is_lossy
    stream = file.add_stream(encoder.name, old.guessed_rate or 25, encoder.options)
    context = stream.codec_context
    context.width, context.height, context.pix_fmt = frame.width, frame.height, encoder.format
    context.time_base = stream.time_base = old.time_base
    context.thread_count = _THREADS
    for tag in _COLOUR_TAGS:
        setattr(context, tag, getattr(old.codec_context, tag))
    if old.sample_aspect_ratio:
        context.sample_aspect_ratio = old.sample_aspect_ratio
    context.field_order = old.codec_context.field_order
    if frame.interlaced_frame and encoder.name in ("libx264", "mpeg4", "prores_ks"):
        context.flags |= av.codec.context.Flags.interlaced_dct
    if file.format.name == "avi":
        context.max_b_frames = 0  # It has no times for frames that are stored out of order.
    if matrix := frame.side_data.get("DISPLAYMATRIX"):
        stream.set_display_matrix(struct.unpack("=9i", bytes(matrix)))
        if file.format.name == "avi":
            target.drop("rotation")
    return stream


def _copied_stream(file: Any, old: Any, target: Target) -> Any:
    # MP4's muxer makes these itself, from the chapters and from the tag `timecode`.
    if old.type == "data" and (old.name == "bin_data" or "timecode" in old.metadata):
        if not ("timecode" in old.metadata or old.container.chapters()):
            target.drop("data streams")
        return None
    try:
        return file.add_stream_from_template(old, opaque=True)
    except ValueError:
        if old.type in ("audio", "video"):
            raise _no_room_for(old) from None
        target.drop(f"{old.type} streams")
        return None


def _no_room_for(stream: Any) -> UnsupportedError:
    return UnsupportedError(f"this container cannot hold its {stream.type} stream; use --to mkv")


def _packets(stream: Any, frames: Iterator[Any]) -> Iterator[Any]:
    durations: dict[int, int] = {}

    def timed(packets: list[Any]) -> Iterator[Any]:
        for packet in packets:
            packet.duration = durations.pop(packet.pts, 0)
            yield packet

    for frame in frames:
        durations[frame.pts] = frame.duration
        yield from timed(stream.encode(frame))
    yield from timed(stream.encode(None))


def _copies(source: Any, streams: dict[int, Any]) -> Iterator[Any]:
    for packet in source.demux() if streams else ():
        if packet.stream.index in streams and packet.size:
            packet.stream = streams[packet.stream.index]
            yield packet


def _seconds(packet: Any) -> float:
    return float((packet.dts or packet.pts or 0) * packet.time_base)
