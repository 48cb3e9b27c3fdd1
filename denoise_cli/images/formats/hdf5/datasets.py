"""The variables of an HDF5 file, netCDF-4 included."""

import posixpath
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, closing, suppress
from itertools import islice
from typing import Any, BinaryIO

import h5py
import numpy as np

from denoise_cli.common.samples import Array
from denoise_cli.images.formats.hdf5 import nexus
from denoise_cli.images.formats.hdf5.links import attributes_of, everything_in, resolved
from denoise_cli.images.formats.hdf5.variables import Dimension, Signal, Variable, decoded
from denoise_cli.images.slabs import Slab, slab_around
from denoise_cli.images.volumes import listed_names

_NETCDF_MARKS = ("_NCProperties", "_nc3_strict")


class Hdf5File:
    def __init__(self, file: Any, is_named_netcdf: bool) -> None:
        self._file = file
        self._latest: tuple[Any, Slab] | None = None
        self._datasets: dict[Variable, Any] = {}
        self.attributes = attributes_of(file)
        nodes = everything_in(file)
        self._is_netcdf = is_named_netcdf or any(mark in file.attrs for mark in _NETCDF_MARKS)
        default = nexus.default_path(file)
        signals = {path: resolved(file, path) for path in nexus.signal_paths(nodes)}
        if isinstance(link := resolved(file, default), h5py.ExternalLink):
            signals[default] = link
        # A dataset goes by the name that NeXus gives it.
        paths: dict[Any, list[str]] = {}
        for path, node in (signals | nodes).items():
            if isinstance(node, h5py.Dataset | h5py.ExternalLink):
                paths.setdefault(node, []).append(path)
        found = (self._variable(node, names, names[0] in signals) for node, names in paths.items())
        self.variables: Sequence[Variable] = [each for each in found if each]
        by_name = {name: each for each in self.variables for name in each.names}
        self.signals: Sequence[Signal] = [
            Signal(path, by_name.get(path), default in (path, posixpath.dirname(path)))
            for path in signals
            if signals[path] is not None or default == posixpath.dirname(path) != ""
        ]

    def _variable(self, node: Any, names: list[str], is_signal: bool) -> Variable | None:
        parent = posixpath.dirname(names[0])
        if isinstance(node, h5py.ExternalLink):
            group = resolved(self._file, parent)
            fix = f"run on {node.filename} instead"
            return Variable(
                names,
                attributes=attributes_of(group if isinstance(group, h5py.Group) else self._file),
                obstacle=f"{names[0]} is a link to another file, which is not supported; {fix}",
            )
        shape, dtype = _shape(node), _dtype(node)
        if len(shape) < 2 or dtype.kind in "SO":
            return None
        variable = Variable(
            names,
            shape,
            dtype,
            attributes_of(node),
            self._dimensions(node, len(shape), resolved(self._file, parent) if is_signal else node),
            self._is_netcdf,
            is_enum=dtype.kind == "b" or h5py.check_enum_dtype(dtype) is not None,
            unwritten=_unwritten(node) if dtype.kind in "uif" else None,
            obstacle=_obstacle(node, names[0], dtype),
        )
        self._datasets[variable] = node
        return variable

    def _dimensions(self, dataset: Any, count: int, group: Any) -> list[Dimension]:
        attributes = attributes_of(dataset)
        for names in (attributes.texts("DIMENSION_LABELS"), nexus.axis_names(dataset, group)):
            if len(names) == count and any(names):
                return [Dimension(name) for name in names]
        dimensions = [Dimension()] * count
        # A tool that copies a dataset may leave its references dangling.
        with suppress(LookupError, OSError, TypeError, ValueError):
            for axis, references in enumerate(attributes.get("DIMENSION_LIST")):
                for scale in (self._file[each] for each in references[:1]):
                    name = posixpath.basename(decoded(scale.name))
                    dimensions[axis] = Dimension(name, attributes_of(scale))
        return dimensions

    def read(self, variable: Variable, place: tuple[int, ...]) -> Array:
        """Keeps the latest slab, whose other planes are wanted next."""
        dataset = self._datasets[variable]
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

    def editing(self, stream: BinaryIO) -> AbstractContextManager[Any]:
        copy: AbstractContextManager[Any] = h5py.File(stream, "r+")
        return copy

    def write(
        self, copy: Any, variable: Variable, outer: tuple[int, ...], planes: Iterator[Array]
    ) -> None:
        dataset = copy[self._datasets[variable].name]
        if not outer:
            dataset[...] = next(planes)
            return
        places = np.ndindex(outer)
        for first in places:
            with closing(slab_around(dataset, first)) as slab:
                for place in (first, *islice(places, len(slab.planes) - 1)):
                    slab.put(place[-1], next(planes))
                slab.store()

    def overwrite_attribute(self, copy: Any, variable: Variable, name: str, values: Array) -> None:
        attributes = copy[self._datasets[variable].name].attrs
        attributes.modify(name, values.reshape(attributes[name].shape))


def _shape(dataset: Any) -> tuple[int, ...]:
    settings = dataset.id.get_create_plist()
    if dataset.is_virtual and settings.get_virtual_count():
        # Asking the dataset itself may open the files that it is made of.
        return tuple(max(size, 1) for size in settings.get_virtual_vspace(0).shape)
    return dataset.shape or ()


def _dtype(dataset: Any) -> np.dtype[Any]:
    with suppress(TypeError, ValueError):  # NumPy has no type for some.
        dtype: np.dtype[Any] = dataset.dtype
        return dtype
    return np.dtype("V")


def _unwritten(dataset: Any) -> float | None:
    with suppress(OSError, RuntimeError):  # It may be undefined.
        return dataset.fillvalue.item() or None
    return None


def _obstacle(dataset: Any, name: str, dtype: np.dtype[Any]) -> str:
    settings = dataset.id.get_create_plist()
    # Writing to a dataset that lives in other files would change those.
    if dataset.external:
        fix = "h5repack -l CONTI brings it in"
        return f"{name} is stored in other files, which is not supported; {fix}"
    if dataset.is_virtual:
        if files := listed_names(list(_source_files(dataset))):
            return f"{name} is stored in other files, which is not supported; run on {files}"
        return f"{name} is a virtual dataset, which is not supported; give its parts to --dataset"
    if dtype.kind not in "buifc" or dtype.itemsize > 8 * (1 + (dtype.kind == "c")):
        kind = "compound samples" if dtype.names or dtype.subdtype else "samples of an unusual type"
        return f"{name} has {kind}, which are not supported; save plain real numbers"
    for number in range(settings.get_nfilters()):
        code = settings.get_filter(number)[0]
        if not (
            h5py.h5z.filter_avail(code)
            and h5py.h5z.get_filter_info(code) & h5py.h5z.FILTER_CONFIG_ENCODE_ENABLED
        ):
            fix = "set HDF5_PLUGIN_PATH to its plugin"
            return f"{name} needs HDF5 filter {code}, which is not supported; {fix}"
    return ""


def _source_files(virtual: Any) -> Iterator[str]:
    settings = virtual.id.get_create_plist()
    for at in range(settings.get_virtual_count()):
        if (name := settings.get_virtual_filename(at)) != ".":
            yield name
        elif isinstance(
            link := resolved(virtual.file, settings.get_virtual_dsetname(at)), h5py.ExternalLink
        ):
            yield link.filename
