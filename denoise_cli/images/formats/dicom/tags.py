"""What a DICOM file's tags say of its pixels. A tag that cannot be read says nothing."""

import warnings
from contextlib import suppress
from typing import Any

import numpy as np

from denoise_cli.images.facts import Facts, Grain, Place, Rescale, Role
from denoise_cli.images.volumes import number_in, rescale_of, thickness_of

_STORAGE = "1.2.840.10008.5.1.4.1.1."
_ROLES = {
    "SEG": Role.LABELS,
    f"{_STORAGE}66.4": Role.LABELS,
    f"{_STORAGE}66.7": Role.LABELS,
    f"{_STORAGE}66.8": Role.LABELS,
    "RTDOSE": Role.OTHER,
    f"{_STORAGE}481.2": Role.OTHER,
}
"""By modality and by SOP class."""
_TIME_TAGS = ("FrameTime", "FrameTimeVector", "CineRate")
_OVERLAY_GROUPS = range(0x6000, 0x6020, 2)
_OVERLAY_BIT_POSITION, _OVERLAY_DATA = 0x0102, 0x3000


def _value(dataset: Any, keyword: str) -> Any:
    with suppress(Exception), warnings.catch_warnings(action="ignore"):
        return dataset.get(keyword)
    return None


def _of_frame(dataset: Any, frame: int, group: str, keyword: str) -> Any:
    """An enhanced file keeps a tag in the frame's own group, or in the shared one."""
    for holder, at in (("PerFrame", frame), ("Shared", 0)):
        with suppress(TypeError, IndexError):
            groups = _value(dataset, f"{holder}FunctionalGroupsSequence")[at]
            if (found := _value(_value(groups, f"{group}Sequence")[0], keyword)) is not None:
                return found
    return _value(dataset, keyword)


def role(dataset: Any) -> Role:
    stated = (_ROLES.get(str(_value(dataset, key))) for key in ("SOPClassUID", "Modality"))
    return next(filter(None, stated), Role.PICTURE)


def axis(dataset: Any) -> str:
    """The letter of the axis that the frames lie along. A slide's tiles lie side by side."""
    if "TotalPixelMatrixRows" in dataset:
        return "I"
    return "T" if any(tag in dataset for tag in _TIME_TAGS) else "Z"


def overlay_bits(dataset: Any) -> set[int]:
    """The positions of the overlays that lie in the pixels' own words."""
    return {
        dataset[group, _OVERLAY_BIT_POSITION].value or 0
        for group in _OVERLAY_GROUPS
        if (group, _OVERLAY_BIT_POSITION) in dataset and (group, _OVERLAY_DATA) not in dataset
    }


def has_supplemental_palette(dataset: Any) -> bool:
    """Whether stored numbers are grey up to some level, and colours from there on."""
    is_coloured = _value(dataset, "PixelPresentation") in ("COLOR", "MIXED")
    return is_coloured and "RedPaletteColorLookupTableDescriptor" in dataset


def representative_frame(dataset: Any) -> int:
    return max(int(number_in(_value(dataset, "RepresentativeFrameNumber")) or 1) - 1, 0)


def window(dataset: Any, frame: int) -> tuple[float, float] | None:
    """The stored numbers that are shown darkest and brightest."""
    keywords = ("WindowCenter", "WindowWidth")
    stated = (_of_frame(dataset, frame, "FrameVOILUT", keyword) for keyword in keywords)
    centre, width = (number_in(np.ravel(each)[0]) for each in stated)
    if centre is None or not width or "ModalityLUTSequence" in dataset:
        return None
    low, high = (
        Rescale().to(rescale(dataset, frame)).applied(centre + np.array([-0.5, 0.5]) * width)
    )
    return float(low), float(high)


def rescale(dataset: Any, frame: int = 0) -> Rescale:
    keywords = ("RescaleSlope", "RescaleIntercept")
    return rescale_of(*(_of_frame(dataset, frame, "PixelValueTransformation", k) for k in keywords))


def padding(dataset: Any, dtype: np.dtype[Any]) -> list[float]:
    """The padding value, and any other end of its range. Scanners mix up signed and unsigned."""
    prefix = {"f4": "Float", "f8": "DoubleFloat"}.get(dtype.str[1:], "")
    found = []
    for keyword in ("PixelPaddingValue", "PixelPaddingRangeLimit"):
        value = _value(dataset, prefix + keyword)
        if isinstance(value, bytes) and len(value) == 2:
            value = int.from_bytes(value, "little")
        if not isinstance(value, int | float):
            break
        found.append(np.array(value).astype(dtype).item() if dtype.itemsize == 2 else value)
    return found


def _pixel_size(dataset: Any) -> float | None:
    with suppress(TypeError, IndexError):
        return number_in(_of_frame(dataset, 0, "PixelMeasures", "PixelSpacing")[0])
    return None


def _position(dataset: Any, frame: int) -> tuple[float | None, str]:
    """How far along its normal a frame lies, and that normal as text."""
    with suppress(TypeError, ValueError):
        axes = _of_frame(dataset, frame, "PlaneOrientation", "ImageOrientationPatient")
        corner = _of_frame(dataset, frame, "PlanePosition", "ImagePositionPatient")
        corner = np.array(corner, float).reshape(3)
        normal = np.cross(*np.array(axes or [1, 0, 0, 0, 1, 0], float).reshape(2, 3))
        return number_in(normal @ corner), str(normal.round(2) + 0)
    return number_in(_value(dataset, "SliceLocation")), ""


def thickness(dataset: Any) -> float | None:
    first, second = (_position(dataset, frame)[0] for frame in (0, 1))
    stated = _of_frame(dataset, 0, "PixelMeasures", "SpacingBetweenSlices")
    step = stated if first is None or second in (None, first) else (second or 0) - first
    return thickness_of(step, _pixel_size(dataset))


def facts(dataset: Any) -> Facts:
    grain = Grain.NOISE if _value(dataset, "Modality") in ("US", "IVUS") else Grain.UNKNOWN
    if not (series := _value(dataset, "SeriesInstanceUID")):
        return Facts(grain=grain)
    position, normal = _position(dataset, 0)
    # One series may hold a scout in three planes, several echoes, or phase beside magnitude.
    kind = [_value(dataset, key) for key in ("ImageType", "EchoNumbers")]
    number = number_in(_value(dataset, "InstanceNumber"))
    place = Place(str(series), f"{normal} {kind}", position, _pixel_size(dataset), number)
    return Facts(place=place, grain=grain)
