"""OME-Zarr. Each level of each image is filtered, a chunk's planes at a time; labels are copied."""

import shutil
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from denoise_cli.images.contents import Contents, Stack, Target, UnsupportedError
from denoise_cli.images.facts import Role
from denoise_cli.images.image import Block, Image, Metadata
from denoise_cli.images.opened import Opened
from denoise_cli.images.volumes import Volume, contents_of, planes_for, thickness_of
from denoise_cli.samples import Array

_DESCRIPTIONS = ("zarr.json", ".zarray", ".zattrs")
_LETTERS = {"time": "T", "channel": "C", "t": "T", "c": "C", "z": "Z"}


def _levels(group: Any) -> Iterator[tuple[Any, str, Role, float | None]]:
    """Each array that is a level of an image, with its leading axes and its slices' thickness."""
    attributes = dict(group.attrs)
    attributes = attributes.get("ome", attributes)
    if "image-label" in attributes:
        return
    for pyramid in attributes.get("multiscales", ()):
        axes = [{"name": a} if isinstance(a, str) else a for a in pyramid.get("axes", "tczyx")]
        if [axis["name"].lower() for axis in axes[-2:]] != ["y", "x"]:
            raise UnsupportedError("its last two axes are not y and x; transpose it")
        letters = (
            _LETTERS.get(a.get("type", "")) or _LETTERS.get(a["name"].lower(), "I")
            for a in axes[:-2]
        )
        outer = "".join(letters)
        for number, level in enumerate(pyramid["datasets"]):
            array = group[level["path"]]
            role, thickness = Role.PREVIEW if number else Role.PICTURE, None
            with suppress(LookupError, TypeError, ValueError):
                scale = level["coordinateTransformations"][0]["scale"]
                thickness = thickness_of(scale[outer.index("Z")], scale[-1])
            yield array, outer[len(axes) - array.ndim :], role, thickness
    for name, child in sorted(group.groups(), key=lambda item: item[0]):
        if name != "labels":
            yield from _levels(child)


def _depth(array: Any) -> int:
    """How many planes in a row are stored together."""
    return int((array.shards or array.chunks)[-3]) if array.ndim > 2 else 1


def _volume(array: Any, axes: str, role: Role, thickness: float | None) -> Volume:
    depth = _depth(array)

    @lru_cache(1)
    def slab(outer: tuple[int, ...], number: int) -> Array:
        return np.asarray(array[(*outer, slice(number * depth, (number + 1) * depth))])

    def read(place: tuple[int, ...]) -> Array:
        return np.asarray(
            slab(place[:-1], place[-1] // depth)[place[-1] % depth] if place else array[:]
        )

    stack = Stack(array.shape[:-2], axes, thickness=thickness)
    return Volume(stack, array.shape[-2:], array.dtype, read, role=role)


def read(opened: Opened) -> Contents:
    root = (
        zarr.open_group(opened.path, mode="r", use_consolidated=False)
        if _is_group(opened.path)
        else None
    )
    volumes = [_volume(*level) for level in _levels(root)] if root is not None else []
    return contents_of(volumes, Metadata("zarr", blocks=(Block("OME-Zarr scales and labels"),)))


def _is_group(path: Path) -> bool:
    return isinstance(zarr.open(path, mode="r"), zarr.Group)


def write(planes: Iterator[Image], target: Target) -> None:
    source, folder = target.original.path, target.folder
    assert folder is not None
    levels = list(_levels(zarr.open_group(source, mode="r", use_consolidated=False)))
    replaced = {source / array.path for array, *_ in levels}

    def chunks(place: str, names: list[str]) -> list[str]:
        return [name for name in names if name not in _DESCRIPTIONS and Path(place) in replaced]

    shutil.copytree(
        source, folder, ignore=chunks, copy_function=shutil.copyfile, dirs_exist_ok=True
    )
    for each in (folder, *folder.rglob("*/")):
        each.chmod(each.stat().st_mode | 0o700)  # The original may be read-only.
    for level in levels:
        old = level[0]
        new, own = (
            zarr.open_array(folder / old.path, mode="r+"),
            planes_for(_volume(*level), planes),
        )
        if old.ndim == 2:
            new[:] = next(own)
            continue
        for outer in np.ndindex(old.shape[:-3]):
            for start in range(0, old.shape[-3], _depth(old)):
                end = min(start + _depth(old), old.shape[-3])
                new[(*outer, slice(start, end))] = np.stack(list(islice(own, end - start)))
