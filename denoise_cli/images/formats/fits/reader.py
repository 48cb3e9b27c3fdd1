"""Read a FITS file's images, and what their cards say of them."""

import math
import warnings
from collections.abc import Callable, Mapping
from functools import cache
from typing import Any

import numpy as np
from astropy.io import fits

from denoise_cli.common.samples import Array
from denoise_cli.images.contents import Contents, Stack, UnsupportedError, read_exactly
from denoise_cli.images.facts import Facts, Rescale, Role
from denoise_cli.images.formats.fits.units import TYPES, Unit, units_in
from denoise_cli.images.image import Block, Metadata
from denoise_cli.images.opened import Opened
from denoise_cli.images.roles import as_chosen, role_of_name
from denoise_cli.images.volumes import Volume, contents_of, number_in, rescale_of, written_volumes

_TIME_AXES = ("TIME", "UTC", "TAI", "TT", "MJD")
_CHANNEL_AXES = ("STOKES", "FREQ", "WAVE", "AWAV", "ENER", "VELO", "VRAD", "VOPT", "RGB")
_PERIODS = {4: 2, 16: 4, 36: 6}
"""By the number of letters in a mosaic's pattern."""
_CODINGS = ("RICE_1", "RICE_ONE", "GZIP_1", "GZIP_2", "PLIO_1", "HCOMPRESS_1", "NOCOMPRESS")
_TILE_COLUMNS = {"COMPRESSED_DATA", "GZIP_COMPRESSED_DATA", "UNCOMPRESSED_DATA"}
_QUANTISATION_COLUMNS = {"ZSCALE", "ZZERO", "ZBLANK"}


def volumes_in(opened: Opened, units: list[Unit]) -> Mapping[int, Volume]:
    """By the number of their unit."""

    @cache
    def unpacked() -> Any:
        file = fits.open(opened.path, memmap=False, do_not_scale_image_data=True, uint=False)
        return opened.enter_context(file)

    images = [unit for unit in units if unit.shape]
    volumes = as_chosen(
        [_volume(opened, each, units[0], unpacked) for each in images], opened.arrays
    )
    written = written_volumes(volumes)
    for unit, volume in zip(images, volumes, strict=True):
        if volume in written and (what := _unknown_in(unit, units[0])):
            raise UnsupportedError(
                f"{what} is not supported; save {volume.facts.name} as a plain, standard image"
            )
    return {unit.number: volume for unit, volume in zip(images, volumes, strict=True)}


def _unknown_in(unit: Unit, primary: Unit) -> str | None:
    """What an image holds that could not be read, or written back."""
    if primary.get("SIMPLE") is False:
        return "a file that departs from the standard (SIMPLE = F)"
    if not unit.is_compressed:
        is_plain = 8 * unit.data_size == math.prod(unit.shape) * abs(unit.bitpix)
        return None if is_plain else "an image with groups or parameters"
    if (coding := unit.get("ZCMPTYPE")) not in _CODINGS:
        return f"the tile coding {coding}"
    columns = {str(unit.get(f"TTYPE{at + 1}")).upper() for at in range(unit.get("TFIELDS", 0))}
    known = _TILE_COLUMNS | _QUANTISATION_COLUMNS if unit.bitpix < 0 else _TILE_COLUMNS
    return f"the column {min(columns - known)} beside its tiles" if columns - known else None


def _volume(opened: Opened, unit: Unit, primary: Unit, unpacked: Callable[[], Any]) -> Volume:
    shape, bit, stored = unit.shape, unit.sign_bit, np.dtype(TYPES[unit.bitpix])
    native, is_compressed = stored.newbyteorder("="), unit.is_compressed
    dtype = np.dtype(f"u{stored.itemsize}") if bit else native
    kinds = [str(unit.get(f"CTYPE{axis}", "")).upper() for axis in range(len(shape), 2, -1)]
    axes = "".join(
        "T" if k.startswith(_TIME_AXES) else "C" if k.startswith(_CHANNEL_AXES) else "Q"
        for k in kinds
    )

    def read(place: tuple[int, ...]) -> Array:
        if is_compressed:
            with warnings.catch_warnings(action="ignore"):
                samples = unpacked()[unit.number].section[(*place, slice(None), slice(None))]
        else:
            size = math.prod(shape[-2:]) * stored.itemsize
            number = int(np.ravel_multi_index((0, *place), (1, *shape[:-2])))
            opened.stream.seek(unit.data_start + number * size)
            samples = np.frombuffer(read_exactly(opened.stream, size), stored)
        own: Array = np.asarray(samples, native)
        return own.view(dtype) ^ dtype.type(bit) if bit else own

    blank = unit.get("BLANK", unit.get("ZBLANK")) if stored.kind != "f" else None
    if isinstance(blank, float) and blank.is_integer():
        blank = int(blank)
    return Volume(
        Stack(shape[:-2], axes),
        shape[-2:],
        dtype,
        read,
        nodata=blank + bit if isinstance(blank, int) else None,
        role=_role(unit),
        facts=_facts(unit, primary),
    )


def _role(unit: Unit) -> Role:
    """ESO's class of an extension outranks its name."""
    if unit.get("HDUCLAS2") == "DATA":
        return Role.PICTURE
    return role_of_name(" ".join(str(unit.get(k, "")) for k in ("EXTNAME", "HDUCLAS2", "EXTTYPE")))


def _facts(unit: Unit, primary: Unit) -> Facts:
    def stated(*keywords: str) -> Any:
        """An extension inherits from a primary header that has no image of its own."""
        units = [unit] if primary.shape else [unit, primary]
        values = (each.get(keyword) for each in units for keyword in keywords)
        return next((value for value in values if value is not None), None)

    pattern = str(stated("BAYERPAT", "COLORTYP")).strip().upper()
    # Three planes have been demosaiced already, whatever card was left behind.
    is_mosaic = len(set(pattern)) > 2 and set(pattern) <= set("RGBCMYW") and unit.shape[:-2] != (3,)
    per_level, electrons = (number_in(stated(*k)) for k in (("EGAIN", "GAIN"), ("RDNOISE", "RON")))
    gain = 1 / per_level if per_level and per_level > 0 else None
    physical = Facts(
        name=str(unit.get("EXTNAME") or (f"HDU{unit.number}" if unit.number else "PRIMARY")),
        period=_PERIODS.get(len(pattern)) if is_mosaic else None,
        white=number_in(stated("SATURATE")),
        gain=gain,
        read_noise=gain * electrons if gain and electrons and electrons > 0 else None,
    )
    scaling = Rescale() if unit.sign_bit else rescale_of(unit.get("BSCALE"), unit.get("BZERO"))
    return physical.under(scaling)


def read(opened: Opened) -> Contents:
    units = list(units_in(opened.stream))
    volumes = list(volumes_in(opened, units).values())
    pictures = [volume for volume in volumes if volume.role is Role.PICTURE]
    labels = ["FITS header (with its WCS and scaling)"]
    if sum(bool(unit.data_size) for unit in units) > len(pictures or volumes):
        labels.append("other FITS extensions")
    remarks = []
    if any(volume.facts.rescale != Rescale() for volume in pictures):
        remarks.append("levels are the stored numbers, before BSCALE and BZERO")
    if any(volume.facts.period for volume in pictures):
        remarks.append("its header states a colour mosaic (--no-mosaic denies it)")
    return contents_of(volumes, Metadata("fits", blocks=tuple(map(Block, labels))), *remarks)
