"""FITS. Every image extension is filtered, but for errors and masks; all else is copied."""

import io
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, BinaryIO

import numpy as np
from astropy.io import fits

from denoise_cli.images.contents import Contents, Stack, Target, copy_bytes
from denoise_cli.images.image import Block, Image, Metadata
from denoise_cli.images.opened import Opened
from denoise_cli.images.volumes import Volume, contents_of, planes_for
from denoise_cli.samples import Array

_RECORD = 2880
_TYPES = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}
_NOT_THE_PICTURE = re.compile(
    r"(^|[^A-Z])(ERR(ORS?)?|I?VAR(IANCE)?|INVVAR|SIG(MA)?|STAT|STD(DEV)?|UNC(ERT(AINTY)?)?|RMS|NOISE"
    r"|G?DQ|(GROUP|PIXEL)DQ|QUAL(ITY)?|\w*MASK|FLAGS?|BPM|WHT|WEIGHTS?|CTX|CON|COV(ERAGE)?|SAMP|TIME"
    r"|EXP(MAP|OSURE)?|AREA|WAVE(LENGTH)?|WCSDVARR|D2IMARR|SEG(MAP)?)([^A-Z]|$)"
)
_TIME_AXES = ("TIME", "UTC", "TAI", "TT", "MJD")
_CHANNEL_AXES = ("STOKES", "FREQ", "WAVE", "AWAV", "ENER", "VELO", "VRAD", "VOPT", "RGB")


@contextmanager
def _quietly() -> Iterator[None]:
    """astropy remarks on every card that bends the standard; they are kept as they are."""
    with warnings.catch_warnings(action="ignore"):
        yield


def _open(opened: Opened) -> Any:
    with _quietly():
        file = fits.open(opened.path, memmap=False, do_not_scale_image_data=True, uint=False)
        opened.enter_context(file).readall()
    last = file.fileinfo(len(file) - 1)
    # Some writers leave out the last record's padding.
    if last["datLoc"] + last["datSpan"] - opened.size >= _RECORD or _stray_header(opened, last):
        raise EOFError("it is cut short")
    return file


def _stray_header(opened: Opened, last: dict[str, Any]) -> bool:
    opened.stream.seek(last["datLoc"] + last["datSpan"])
    return opened.stream.read(8) == b"XTENSION"


def _is_picture(hdu: Any, number: int) -> bool:
    if not hdu.is_image or isinstance(hdu, fits.GroupsHDU) or len(hdu.shape) < 2 or 0 in hdu.shape:
        return False
    names = (hdu.header.get(key, "") for key in ("EXTNAME", "HDUCLAS2", "EXTTYPE"))
    return not (number and _NOT_THE_PICTURE.search(" ".join(map(str, names)).upper()))


def _sign_bit(header: Any) -> int:
    """FITS has no unsigned types, and shifts them by BZERO: that flips this bit. Or else 0."""
    bit = 1 << max(header["BITPIX"] - 1, 0)
    shifted = header["BITPIX"] > 8 and (header.get("BZERO"), header.get("BSCALE", 1)) == (bit, 1)
    return bit if shifted else 0


def _volume(hdu: Any) -> Volume:
    header, bit = hdu.header, _sign_bit(hdu.header)
    stored = np.dtype(_TYPES[header["BITPIX"]]).newbyteorder("=")
    dtype = np.dtype(f"u{stored.itemsize}") if bit else stored
    kinds = [str(header.get(f"CTYPE{axis}", "")).upper() for axis in range(len(hdu.shape), 2, -1)]
    axes = "".join(
        "T" if k.startswith(_TIME_AXES) else "C" if k.startswith(_CHANNEL_AXES) else "Q"
        for k in kinds
    )
    blank = header.get("BLANK") if stored.kind != "f" else None

    def read(place: tuple[int, ...]) -> Array:
        samples = np.asarray(hdu.section[(*place, slice(None), slice(None))], stored)
        return samples.view(dtype) ^ dtype.type(bit) if bit else samples

    nodata = blank + bit if isinstance(blank, int) else None
    return Volume(Stack(hdu.shape[:-2], axes), hdu.shape[-2:], dtype, read, nodata)


def read(opened: Opened) -> Contents:
    file = _open(opened)
    pictures = [hdu for number, hdu in enumerate(file) if _is_picture(hdu, number)]
    scaled = any(
        (h.header.get("BZERO", 0), h.header.get("BSCALE", 1)) != (_sign_bit(h.header), 1)
        for h in pictures
    )
    labels = ["FITS header (with its WCS and scaling)"]
    labels += ["other FITS extensions"] * (sum(bool(hdu.size) for hdu in file) > len(pictures))
    remarks = ["levels are the stored numbers, before BSCALE and BZERO"] * scaled
    metadata = Metadata("fits", blocks=tuple(map(Block, labels)))
    return contents_of([_volume(hdu) for hdu in pictures], metadata, *remarks)


def write(planes: Iterator[Image], target: Target) -> None:
    original, stream = target.original, target.stream
    file = _open(original)
    for number, hdu in enumerate(file):
        place = file.fileinfo(number)
        if not _is_picture(hdu, number):
            size = min(place["datLoc"] + place["datSpan"], original.size) - place["hdrLoc"]
            copy_bytes(original.stream, place["hdrLoc"], size, stream)
            continue
        header = hdu.header.copy()
        header.add_history(target.history.encode("ascii", "replace").decode())
        stored = map(partial(_stored, header=header), planes_for(_volume(hdu), planes))
        with _quietly():
            if isinstance(hdu, fits.CompImageHDU):
                _write_compressed(hdu, header, np.stack(list(stored)).reshape(hdu.shape), stream)
            else:
                _write_plain(header, stored, stream)


def _stored(pixels: Array, header: Any) -> Array:
    if bit := _sign_bit(header):
        pixels = (pixels ^ pixels.dtype.type(bit)).view(f"i{pixels.itemsize}")
    return pixels.astype(_TYPES[header["BITPIX"]])


def _write_plain(header: Any, planes: Iterator[Array], stream: BinaryIO) -> None:
    start = stream.tell()
    stream.write(header.tostring().encode("ascii", "replace"))
    stream.writelines(plane.tobytes() for plane in planes)
    stream.write(bytes(-stream.tell() % _RECORD))
    if "CHECKSUM" in header or "DATASUM" in header:
        stream.seek(start)
        kind = fits.ImageHDU if "XTENSION" in header else fits.PrimaryHDU
        written = kind.fromstring(stream.read(), do_not_scale_image_data=True, uint=False)
        written.add_datasum(when="data unit checksum")
        if "CHECKSUM" in header:
            written.add_checksum(when="HDU checksum", override_datasum=True)
        stream.seek(start)
        stream.write(written.header.tostring().encode("ascii", "replace"))
        stream.seek(0, 2)


def _write_compressed(hdu: Any, header: Any, samples: Array, stream: BinaryIO) -> None:
    """Floats are not quantised again: that is lossy, and its steps follow the removed noise."""
    is_exact = samples.dtype.kind != "f" and hdu.compression_type != "HCOMPRESS_1"
    method = hdu.compression_type if is_exact else "GZIP_2"
    for key in ("CHECKSUM", "DATASUM"):
        header.remove(key, ignore_missing=True)
    packed = fits.CompImageHDU(
        samples, header, compression_type=method, tile_shape=hdu.tile_shape, quantize_level=0.0
    )
    # astropy drops the scaling of data that it is handed, though these are the stored numbers.
    packed.header.update(
        {key: header[key] for key in ("BSCALE", "BZERO", "BLANK") if key in header}
    )
    whole = io.BytesIO()
    fits.HDUList([fits.PrimaryHDU(), packed]).writeto(whole, output_verify="ignore")
    stream.write(whole.getvalue()[_RECORD:])
