"""Variables as volumes, and their way back."""

from collections.abc import Iterator
from contextlib import closing

import h5py
import numpy as np

from denoise_cli.common.samples import Array
from denoise_cli.images.contents import Contents, Target, UnsupportedError, copy_bytes
from denoise_cli.images.facts import Facts, Role
from denoise_cli.images.formats import suffix_of
from denoise_cli.images.formats.hdf5 import classic
from denoise_cli.images.formats.hdf5.choice import guessed_role, pictures_among
from denoise_cli.images.formats.hdf5.datasets import Hdf5File
from denoise_cli.images.formats.hdf5.layout import Layout, layout_of
from denoise_cli.images.formats.hdf5.levels import Levels
from denoise_cli.images.formats.hdf5.stated_roles import stated_roles
from denoise_cli.images.formats.hdf5.variables import Container, Variable
from denoise_cli.images.image import Block, Image, Metadata
from denoise_cli.images.opened import Opened
from denoise_cli.images.roles import EVERY_ARRAY, chosen_names
from denoise_cli.images.volumes import Volume, contents_of, images_for

_LEAST_SIDE = 8
"""A narrower array is a table, unless the user names it."""
_NETCDF_SUFFIXES = (".nc", ".nc4", ".cdf")
_HDF5_SUFFIXES = (".h5", ".hdf5", ".he5", ".nxs", ".nx5", ".hdf")
_RELATIVES = {
    b"\x0e\x03\x13\x01": "HDF4 is not supported; convert it with h4toh5",
    b"\xcd\xf3\x00\x01": "NASA's CDF is not supported; convert it to netCDF",
    b"\xcd\xf2\x60\x02": "NASA's CDF is not supported; convert it to netCDF",
}


def read(opened: Opened) -> Contents:
    volumes = list(_volumes(_container(opened), opened).values())
    metadata = Metadata("hdf5", blocks=(Block("attributes and other datasets"),))
    if len(volumes) == 1 and volumes[0].role.is_filtered:
        return contents_of(volumes, metadata, f"filters {volumes[0].facts.name}")
    return contents_of(volumes, metadata)


def _container(opened: Opened) -> Container:
    opened.stream.seek(0)
    start = opened.stream.read(4)
    if start in _RELATIVES:
        raise UnsupportedError(_RELATIVES[start])
    if start.startswith(classic.MAGIC):
        return classic.ClassicFile(opened.stream)
    try:
        file = opened.enter_context(h5py.File(opened.stream, "r"))
    except OSError as error:
        if "already open for write" not in str(error):
            raise
        raise UnsupportedError(
            "a file that is marked as being written is not supported; "
            "once its writer has ended, run h5clear -s on it"
        ) from None
    return opened.enter_context(closing(Hdf5File(file, _is_named_netcdf(opened))))


def _is_named_netcdf(opened: Opened) -> bool:
    """Standard input has no name."""
    return suffix_of(str(getattr(opened.stream, "name", ""))) in _NETCDF_SUFFIXES


def _volumes(container: Container, opened: Opened) -> dict[Variable, Volume]:
    layouts = {each: layout_of(each, opened.axes) for each in container.variables if each.size}
    obstacles = {each: each.obstacle or layout.obstacle for each, layout in layouts.items()}
    stated = stated_roles(container)
    if EVERY_ARRAY in opened.arrays:
        shown = pictures = [each for each in layouts if each.shape]
    elif opened.arrays:
        names = chosen_names([name for each in layouts for name in each.names], opened.arrays)
        shown, pictures = list(layouts), [each for each in layouts if names & set(each.names)]
    else:
        shown = [v for v in layouts if not v.shape or min(layouts[v].plane[:2]) >= _LEAST_SIDE]
        pictures = pictures_among(shown, stated, container.signals)
    for each in pictures:
        if obstacles[each]:
            raise UnsupportedError(obstacles[each])

    chosen = set(pictures)

    def role(variable: Variable) -> Role:
        if variable in chosen:
            return Role.PICTURE
        own = stated.get(variable) or guessed_role(variable)
        return Role.OTHER if own.is_filtered else own

    readable = (each for each in shown if not obstacles[each])
    return {each: _volume(container, each, layouts[each], role(each)) for each in readable}


def _volume(container: Container, variable: Variable, layout: Layout, role: Role) -> Volume:
    levels = Levels.of(variable)
    return Volume(
        layout.stack,
        layout.plane,
        levels.dtype,
        lambda place: container.read(variable, place).astype(levels.dtype, copy=False),
        nodata=levels.nodata,
        white=1 if variable.dtype.kind == "b" else None,
        space=layout.space,
        role=role,
        facts=Facts(name=variable.name, rescale=levels.rescale),
        gaps=(lambda _, samples: levels.missing(samples)) if levels.has_gaps else None,
        extras=layout.extras,
    )


def write(planes: Iterator[Image], target: Target) -> None:
    original = target.original
    container = _container(original)
    is_renamed = _is_named_netcdf(original) and suffix_of(target.name) in _HDF5_SUFFIXES
    if is_renamed and isinstance(container, classic.ClassicFile):
        raise UnsupportedError(
            "writing classic netCDF as HDF5 is not supported; use .nc, or first run nccopy -k nc4"
        )
    volumes = _volumes(container, original)
    pictures = {each: volume for each, volume in volumes.items() if volume.role.is_filtered}
    copy_bytes(original.stream, 0, original.size, target.stream)
    with container.editing(target.stream) as copy:
        for variable, volume in (pictures or volumes).items():
            storing = _Storing(variable, volume.plane)
            own = map(storing.stored, images_for(volume, planes))
            container.write(copy, variable, volume.stack.shape, own)
            if pictures and (ends := storing.actual_range()) is not None:
                container.overwrite_attribute(copy, variable, "actual_range", ends)


class _Storing:
    """Gives planes their stored form, and notes the range of what is stored."""

    def __init__(self, variable: Variable, plane: tuple[int, ...]) -> None:
        self._variable, self._plane, self._levels = variable, plane, Levels.of(variable)
        self._old_range = variable.attributes.values("actual_range")
        self._has_range = self._old_range.size == 2 and self._old_range.dtype.kind in "uif"
        self._has_range &= variable.dtype.kind != "c"
        self._ends: list[float] = []

    def stored(self, image: Image) -> Array:
        samples = image.pixels
        if image.gaps is not None:
            samples = self._levels.kept_valid(samples, image.gaps)
        if self._has_range and (valid := samples[~self._levels.missing(samples)]).size:
            self._ends += [valid.min(), valid.max()]
        return samples.astype(self._variable.dtype, copy=False).reshape(self._plane)

    def actual_range(self) -> Array | None:
        """In the attribute's own type: as floats it is unpacked, as CF asks."""
        if not self._ends:
            return None
        ends, dtype = np.array([min(self._ends), max(self._ends)]), self._old_range.dtype
        if dtype.kind == "f":
            ends = np.sort(self._levels.rescale.applied(ends.astype(np.float64)))
        elif ends.dtype.kind == "f":
            ends = np.array([np.floor(ends[0]), np.ceil(ends[1])])
        return ends.astype(dtype)
