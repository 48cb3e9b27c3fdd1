"""Refuse, from its directory alone, a page whose samples would not be understood."""

from typing import Any, BinaryIO

import tifffile

from denoise_cli.images.contents import UnsupportedError
from denoise_cli.images.formats.tiff import samples, tags
from denoise_cli.images.ifd import Dialect, Directory

_RAW_PHOTOMETRICS, _RAW_TAGS = (32803, 34892), (50706, 50752, 50648)
_PHOTOMETRICS = (*range(7), tags.CIELAB, tags.ICCLAB)
_PACKED_RGB = (5, 6, 5)
_SAMPLE_FORMATS = {1: "unsigned", 2: "signed", 3: "float", 4: "untyped"}
_SAMPLE_FORMATS |= {5: "complex integer", 6: "complex"}
_UNSIGNED = (*range(1, 33), 64)
_DEPTHS = {1: _UNSIGNED, 2: (8, 16, 32, 64), 3: (16, 24, 32, 64), 4: _UNSIGNED}
_DEPTHS |= {5: (32, 64), 6: (64, 128)}
_PLAIN = "save it again as a plain TIFF"


def _unsupported(what: str, fix: str = _PLAIN) -> UnsupportedError:
    return UnsupportedError(f"{what} is not supported; {fix}")


def _name(codes: Any, code: int) -> str:
    return next((f"{each.name} ({code})" for each in codes if each == code), str(code))


def check_directory(directory: Directory, dialect: Dialect, is_lsm: bool) -> None:
    def first(code: int, default: int) -> int:
        return (*dialect.numbers(directory.get(code)), default)[0]

    photometric, count = first(tags.PHOTOMETRIC, tags.MIN_IS_BLACK), first(tags.SAMPLES, 1)
    if photometric in _RAW_PHOTOMETRICS or any(code in directory for code in _RAW_TAGS):
        raise _unsupported("a camera raw file named as a TIFF", "give it its suffix, such as .dng")
    if photometric not in _PHOTOMETRICS:
        name = _name(tifffile.PHOTOMETRIC, photometric)
        raise _unsupported(f"the TIFF colour space {name}", "convert it to grey or RGB")
    if not is_lsm:  # With two channels, its tag holds an offset in the place of the depths.
        _check_samples(
            dialect.numbers(directory.get(tags.BITS))[:count] or (1,),
            dialect.numbers(directory.get(tags.SAMPLE_FORMAT))[:count] or (1,),
        )
    compression, predictor = first(tags.COMPRESSION, samples.NONE), first(tags.PREDICTOR, 1)
    if compression not in tifffile.TIFF.DECOMPRESSORS:
        raise _unsupported(f"the TIFF compression {_name(tifffile.COMPRESSION, compression)}")
    if predictor not in tifffile.TIFF.UNPREDICTORS:
        raise _unsupported(f"the TIFF predictor {predictor}")
    if photometric == tags.YCBCR and count > 1:
        is_subsampled = dialect.numbers(directory.get(tags.SUBSAMPLING)) != (1, 1)
        if is_subsampled and compression not in samples.JPEGS:
            raise _unsupported("subsampled YCbCr without JPEG compression")


def _check_samples(depths: tuple[int, ...], formats: tuple[int, ...]) -> None:
    if len(set(formats)) > 1 or (len(set(depths)) > 1 and depths != _PACKED_RGB):
        raise _unsupported("a mixture of sample types", "give every channel the same one")
    if depths[0] not in _DEPTHS.get(formats[0], ()):
        kind = _SAMPLE_FORMATS.get(formats[0], f"format {formats[0]}")
        raise _unsupported(f"the sample type {depths[0]}-bit {kind}")


def check_page(page: Any, stream: BinaryIO) -> None:
    is_packed = page.bitspersample == _PACKED_RGB
    if page.dtype is None or not (isinstance(page.bitspersample, int) or is_packed):
        raise _unsupported("its sample type")
    if page.compression == samples.OLD_JPEG:
        for start in page.dataoffsets:
            stream.seek(start)
            if stream.read(2) != b"\xff\xd8":
                raise _unsupported("old-style JPEG compression")
