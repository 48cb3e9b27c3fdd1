"""Choose the encoder for a video's new frames: its own codec where that can be written."""

import re
from dataclasses import dataclass
from typing import Any

import av

from denoise_cli.images.formats.video.pixels import planar_name

_LOSSLESS = (
    "ffv1",
    "ffvhuff",
    "huffyuv",
    "magicyuv",
    "png",
    "qtrle",
    "rawvideo",
    "utvideo",
    "v210",
)
_LOSSLESS_NOTE = re.compile(rb"x264 .*rc=cqp.* qp=0\b|x265 .* lossless\b", re.DOTALL)
"""These encoders write their settings into the stream."""
_USUAL_QUALITY = 80
"""A rate factor of 10, at which coding adds far less error than denoising leaves."""
_PRORES_HQ, _PRORES_4444 = "3", "4"


@dataclass(frozen=True)
class Encoder:
    name: str
    format: str
    options: dict[str, str]
    is_lossy: bool


def encoder_for(
    file: Any, stream: Any, format: Any, allowed: set[str], quality: int | None
) -> Encoder:
    """`allowed` are the codecs that the output's container takes. Quality 100 is lossless."""
    context = stream.codec_context
    codec = context.codec.canonical_name
    start = (context.extradata or b"") + bytes(next(file.demux(stream)))[:8192]
    file.seek(0)
    is_lossless = codec in _LOSSLESS or bool(_LOSSLESS_NOTE.search(start))
    quality = quality or (100 if is_lossless else _USUAL_QUALITY)
    # A palette would not hold the new colours.
    is_shallow = format.has_palette or min(each.bits for each in format.components) < 8
    wanted = ["bgr24", "rgb24"] if is_shallow else [format.name, planar_name(format)]
    wanted += ["bgr24"] * (wanted[-1] == "gbrp")
    # ProRes 4444 is decoded to 12 bits, and coded from 10.
    wanted += [format.name.replace("p12", "p10")] * (codec == "prores" and quality < 100)
    for name, options in _candidates(codec, quality, format):
        if name in av.codecs_available and name in allowed:
            takes = [each.name for each in av.Codec(name, "w").video_formats or ()] or wanted
            if fitting := [each for each in wanted if each in takes]:
                return Encoder(name, fitting[0], options, quality < 100 and name != "ffv1")
    raise LookupError(f"{codec} in {format.name}")


def _candidates(codec: str, quality: int, format: Any) -> list[tuple[str, dict[str, str]]]:
    factor, step = str((100 - quality) / 2), str(max((92 - quality) // 3, 2) - (quality >= 80))
    fixed_step = {"qmin": step, "qmax": step, "b": "1000M"}
    x265 = "log-level=none:pools=4:frame-threads=2:"
    x265 += "lossless=1" if quality == 100 else f"crf={factor}"
    x264 = {"preset": "veryfast"} | ({"qp": "0"} if quality == 100 else {"crf": factor})
    vp9 = {"lossless": "1"} if quality == 100 else {"crf": factor, "b": "0"}
    own: dict[str, tuple[str, dict[str, str]]] = {
        "hevc": ("libx265", {"preset": "veryfast", "x265-params": x265})
    }
    if quality == 100:
        own |= {name: (name, {}) for name in _LOSSLESS}
    else:
        profile = _PRORES_4444 if "444" in format.name else _PRORES_HQ
        own |= {name: (name, fixed_step) for name in ("mjpeg", "mpeg4")}
        own["prores"] = "prores_ks", {"profile": profile}
    rest = [("libx264", x264), ("libx264rgb", x264), ("libvpx-vp9", vp9 | {"cpu-used": "4"})]
    own["vp9"] = rest[-1]
    return [*filter(None, [own.get(codec)]), *rest, ("ffv1", {})]
