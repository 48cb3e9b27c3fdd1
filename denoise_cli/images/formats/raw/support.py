"""Refuse, from its tags, a DNG that LibRaw would misread or could not read."""

from denoise_cli.images.contents import UnsupportedError
from denoise_cli.images.formats.raw import opcodes, patterns, tags
from denoise_cli.images.formats.raw.tags import Dng, Kind

EXPORT = "export a TIFF from a raw developer"
CONVERT = "save it as a lossless DNG 1.4, as Adobe's DNG Converter can"
_NEWEST = (1, 7, 1, 0)
_PLANAR, _SAMPLE_FORMAT, _CFA_LAYOUT, _BLACK = 284, 339, 50711, 50714
_INTERLEAVING = (50974, 50975, 52547)
_CODINGS = {8: "Deflate", 9: "VC-5", 52546: "JPEG XL"}
_BESIDE_THE_PICTURE: dict[int, str] = {
    Kind.TRANSPARENCY: "transparency",
    Kind.DEPTH: "depth map",
    Kind.ENHANCED: "enhanced picture",
    Kind.SEMANTIC_MASK: "semantic masks",
}


def unsupported(what: str, fix: str = EXPORT) -> UnsupportedError:
    return UnsupportedError(f"{what} is not supported; {fix}")


def check(dng: Dng) -> None:
    first, frames = dng.pages[0], sum(page.is_raw for page in dng.pages)
    if not frames:
        raise unsupported("a DNG with no raw samples")
    raw = dng.raw
    is_mosaic, coding = raw.number(tags.PHOTOMETRIC) == tags.CFA, raw.number(tags.COMPRESSION, 1)
    channels = raw.number(tags.SAMPLES, 1)
    if frames > 1 or (is_mosaic and channels > 1):
        raise unsupported("a file of several raw frames")
    if raw.number(_SAMPLE_FORMAT, 1) != 1 or raw.number(tags.BITS) > 16:
        raise unsupported("a DNG of floating-point or 32-bit samples")
    if coding not in (tags.UNCOMPRESSED, tags.JPEG, tags.LOSSY_JPEG):
        raise unsupported(
            f"a DNG with {_CODINGS.get(coding, f'code {coding}')} compression", CONVERT
        )
    if first.dialect.big or first.numbers(tags.BACKWARD_VERSION) > _NEWEST:
        raise unsupported("this version of DNG", CONVERT)
    is_planar = channels > 1 and raw.number(_PLANAR, 1) != 1
    if is_planar or any(each > 1 for code in _INTERLEAVING for each in raw.numbers(code)):
        raise unsupported("a DNG whose samples are stored out of order", CONVERT)
    if is_mosaic and (raw.number(_CFA_LAYOUT, 1) != 1 or not patterns.is_understood(raw)):
        raise unsupported("this sensor's colour pattern")
    # LibRaw subtracts it after the curve that undoes the coding, and not before.
    if coding == tags.LOSSY_JPEG and any(raw.reals(_BLACK)):
        raise unsupported("a lossy DNG with a black level")
    if unknown := opcodes.not_understood(raw):
        raise unsupported(f"the DNG opcode {unknown[0]}")
    opcodes.check_whole(raw)


def beside_the_picture(dng: Dng) -> list[str]:
    """The names of what a DNG holds besides its samples and previews."""
    kinds = (page.number(tags.KIND) for page in dng.pages if not (page.is_raw or page.is_preview))
    return [_BESIDE_THE_PICTURE.get(kind & ~1, "other pictures") for kind in kinds]
