"""HDF5, NeXus included. The file is copied, and then the chosen datasets are overwritten."""

import math
import re
from collections.abc import Iterator
from contextlib import closing, suppress
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any

import h5py
import numpy as np

from denoise_cli.images.axes import letters_of
from denoise_cli.images.contents import (
    Contents,
    NoPictureError,
    Stack,
    Target,
    UnsupportedError,
    copy_bytes,
)
from denoise_cli.images.facts import Facts, Role
from denoise_cli.images.image import Block, Image, Metadata
from denoise_cli.images.opened import Opened
from denoise_cli.images.roles import as_chosen, role_of_name
from denoise_cli.images.slabs import Slab, slab_around
from denoise_cli.images.volumes import (
    Volume,
    contents_of,
    listed_names,
    number_in,
    planes_for,
    rescale_of,
    thickness_of,
    written_volumes,
)
from denoise_cli.samples import Array, ends_in_channels

_LEAST_SIDE = 8
"""A narrower array is a table, unless the user names it."""
_AXES = {"t": "T", "time": "T", "z": "Z", "depth": "Z"}
_AXES |= dict.fromkeys(("c", "channel", "band", "wavelength", "energy"), "C")


def _attribute(node: Any, name: str) -> list[Any]:
    """Its values, with text decoded; none if it is absent or unreadable."""
    with suppress(KeyError, OSError, TypeError):
        values = np.ravel(node.attrs[name]).tolist()
        return [v.decode(errors="replace") if isinstance(v, bytes) else v for v in values]
    return []


def _number(node: Any, name: str) -> float | None:
    return number_in(next(iter(_attribute(node, name)), None))


def _labels(dataset: Any) -> list[str]:
    """A name for each axis, in small letters, if the dataset has them."""
    for key in ("DIMENSION_LABELS", "axes"):
        names = [str(each).lower() for each in _attribute(dataset, key)]
        if len(names) == 1:
            names = re.split("[:, ]+", names[0]) if not names[0].isalpha() else list(names[0])
        if len(names) == dataset.ndim:
            return names
    return [""] * dataset.ndim


class _Planes:
    """Reads planes of any dataset, and keeps the latest slab."""

    def __init__(self) -> None:
        self._latest: tuple[Any, Slab] | None = None

    def read(self, dataset: Any, place: tuple[int, ...]) -> Array:
        if not place or not dataset.chunks or dataset.chunks[len(place) - 1] == 1:
            return np.asarray(dataset[place])
        owner, slab = self._latest or (None, None)
        if not (
            slab and owner is dataset and slab.place == place[:-1] and place[-1] in slab.planes
        ):
            self.close()
            self._latest = dataset, (slab := slab_around(dataset, place))
            slab.load()
        return slab.get(place[-1])

    def close(self) -> None:
        if self._latest:
            self._latest[1].close()


def _volume(dataset: Any, stated_axes: str | None, planes: _Planes) -> Volume:
    shape, labels = dataset.shape, _labels(dataset)
    if stated_axes and len(letters_of(stated_axes)) == len(shape):
        has_colours = not stated_axes.endswith("X")
    else:
        has_colours = labels[-1] != "x" and ends_in_channels(shape)
    outer, plane = shape[: -2 - has_colours], shape[-2 - has_colours :]
    axes = "".join(_AXES.get(label, "Q") for label in labels[: len(outer)])
    sizes = _attribute(dataset, "element_size_um")
    thickness = thickness_of(sizes[0], sizes[-1]) if len(sizes) == 3 else None

    name = str(dataset.name).removeprefix("/")
    worded = [part for part in name.split("/") if not part.isdigit()]
    is_labels = h5py.check_enum_dtype(dataset.dtype) or dataset.dtype.kind == "b"
    rescale = rescale_of(_number(dataset, "scale_factor"), _number(dataset, "add_offset"))
    return Volume(
        Stack(outer, axes, thickness=thickness),
        plane,
        dataset.dtype,
        partial(planes.read, dataset),
        nodata=_number(dataset, "_FillValue" if "_FillValue" in dataset.attrs else "missing_value"),
        role=Role.LABELS if is_labels else role_of_name("".join(worded[-1:])),
        facts=Facts(name=name, rescale=rescale),
    )


def _volumes(file: Any, opened: Opened) -> list[Volume]:
    datasets, signals = list[Any](), list[Any]()

    def visit(_: str, node: Any) -> None:
        if isinstance(node, h5py.Group):
            links = [str(name) for name in _attribute(node, "signal")]
            signals.extend(filter(None, map(node.get, links)))
        elif isinstance(node, h5py.Dataset) and node.ndim > 1 and node.size:
            datasets.extend([node] * (node.dtype.kind in "buif"))

    visit("", file)
    file.visititems(visit)
    planes = opened.enter_context(closing(_Planes()))
    volumes = [_volume(dataset, opened.axes, planes) for dataset in datasets]
    if opened.arrays:
        volumes = as_chosen(volumes, opened.arrays)
    else:
        marked = {
            volume.facts.name
            for dataset, volume in zip(datasets, volumes, strict=True)
            if dataset in signals or _attribute(dataset, "CLASS") == ["IMAGE"]
        }
        volumes = _found([v for v in volumes if min(v.plane[:2]) >= _LEAST_SIDE], marked)
    for volume in volumes:
        if volume.role.is_filtered:
            _check_stored_here(file[volume.facts.name])
    return volumes


def _found(volumes: list[Volume], marked: set[str]) -> list[Volume]:
    """The pictures are those that the file marks, or else the largest and its numbered kin."""

    def kin(volume: Volume) -> str:
        return re.sub(r"\d+", "#", volume.facts.name)

    def size(volume: Volume) -> int:
        return volume.count * math.prod(volume.plane)

    pictures = [volume for volume in volumes if volume.role is Role.PICTURE]
    chosen = [volume for volume in pictures if volume.facts.name in marked]
    if pictures and not chosen:
        most = max(map(size, pictures))
        largest = [volume for volume in pictures if size(volume) == most]
        if len(set(map(kin, largest))) > 1:
            names = listed_names([volume.facts.name for volume in largest])
            raise NoPictureError(f"several datasets could be the picture; give --dataset: {names}")
        chosen = [volume for volume in pictures if kin(volume) == kin(largest[0])]
    others = {id(volume) for volume in pictures} - set(map(id, chosen))
    return [replace(each, role=Role.OTHER) if id(each) in others else each for each in volumes]


def _check_stored_here(dataset: Any) -> None:
    """Writing to a dataset that lives in other files would change those."""
    if dataset.is_virtual or dataset.external:
        raise UnsupportedError(f"{dataset.name} is stored in other files; run on those instead")
    settings = dataset.id.get_create_plist()
    for number in range(settings.get_nfilters()):
        if not h5py.h5z.filter_avail(code := settings.get_filter(number)[0]):
            raise UnsupportedError(
                f"{dataset.name} needs HDF5 filter {code}; set HDF5_PLUGIN_PATH to its plugin"
            )


def read(opened: Opened) -> Contents:
    volumes = _volumes(opened.enter_context(h5py.File(opened.stream, "r")), opened)
    metadata = Metadata("hdf5", blocks=(Block("HDF5 attributes and other datasets"),))
    return contents_of(volumes, metadata)


def write(planes: Iterator[Image], target: Target) -> None:
    original = target.original
    copy_bytes(original.stream, 0, original.size, target.stream)
    with h5py.File(target.stream, "r+") as file:
        for volume in written_volumes(_volumes(file, original)):
            dataset, own = file[volume.facts.name], planes_for(volume, planes)
            if not volume.stack.shape:
                dataset[...] = next(own).reshape(volume.plane)
                continue
            places = np.ndindex(volume.stack.shape)
            for first in places:
                with closing(slab_around(dataset, first)) as slab:
                    for place in (first, *islice(places, len(slab.planes) - 1)):
                        slab.put(place[-1], next(own))
                    slab.store()
