"""OME-Zarr. Each level of each image is filtered, a chunk's planes at a time; labels are copied."""

import json
import re
import shutil
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from denoise_cli.common.samples import Array
from denoise_cli.images.contents import Contents, NoPictureError, Stack, Target, UnsupportedError
from denoise_cli.images.facts import Role
from denoise_cli.images.image import Block, Image, Metadata
from denoise_cli.images.opened import Opened
from denoise_cli.images.volumes import Volume, contents_of, planes_for, thickness_of

_CHUNK_KEY = re.compile(r"(c|\d+)(\.\d+)*")
_LETTERS = {"time": "T", "channel": "C", "t": "T", "c": "C", "z": "Z"}


_Level = tuple[Any, str, Role, float | None]
"""An array, with its leading axes and its slices' thickness."""


def _is_group(folder: Path) -> bool:
    if (described := folder / "zarr.json").is_file():
        return bool(json.loads(described.read_bytes())["node_type"] == "group")
    return (folder / ".zgroup").is_file()


def _array(group: Any, path: str) -> Any:
    try:
        return group[path]
    except json.JSONDecodeError:
        raise
    except (TypeError, ValueError) as error:  # Its description is whole, but names the unknown.
        cause = " ".join(str(error).split())[:100]
        raise UnsupportedError(
            f"the codec or type of its array {path} is not supported ({cause}); "
            "install that codec, or save it again with Blosc or Zstd"
        ) from None


def _levels(store: Path) -> list[_Level]:
    """Each array that is a level of an image, once, though several pyramids may share it."""
    if not _is_group(store) and not any((store / n).is_file() for n in ("zarr.json", ".zarray")):
        raise ValueError("it has no zarr.json or .zgroup")
    levels: dict[str, _Level] = {}
    for level in _levels_below(store, "") if _is_group(store) else ():
        if level[0].path not in levels or level[2] is Role.PICTURE:
            levels[level[0].path] = level
    if not levels:
        raise NoPictureError(
            "it holds no picture: labels alone, or Zarr with no OME multiscales, are not "
            "supported; save the array as OME-Zarr or .npy"
        )
    return list(levels.values())


def _levels_below(store: Path, path: str) -> Iterator[_Level]:
    group = zarr.open_group(store, path=path, mode="r", use_consolidated=False)
    attributes: Any = dict(group.attrs)
    attributes = attributes.get("ome", attributes)
    if "image-label" in attributes:
        return
    for pyramid in attributes.get("multiscales", ()):
        if "coordinateSystems" in pyramid:
            raise UnsupportedError("its coordinate systems are not supported; save it as 0.5")
        axes = [{"name": a} if isinstance(a, str) else a for a in pyramid.get("axes", "tczyx")]
        if [axis["name"].lower() for axis in axes[-2:]] != ["y", "x"]:
            raise UnsupportedError("last axes other than y and x are not supported; transpose it")
        letters = (
            _LETTERS.get(a.get("type", "")) or _LETTERS.get(a["name"].lower(), "I")
            for a in axes[:-2]
        )
        outer = "".join(letters)
        for number, level in enumerate(pyramid["datasets"]):
            array = _array(group, level["path"])
            if not 2 <= array.ndim <= len(axes):
                raise UnsupportedError("axes with no name are not supported; name each in `axes`")
            role, thickness = Role.PREVIEW if number else Role.PICTURE, None
            with suppress(LookupError, TypeError, ValueError):
                scale = level["coordinateTransformations"][0]["scale"]
                thickness = thickness_of(scale[outer.index("Z")], scale[-1])
            yield array, outer[len(axes) - array.ndim :], role, thickness
    # Only groups are opened: a table's arrays may be of types that the library lacks.
    for child in sorted((store / path).iterdir()):
        if child.name != "labels" and _is_group(child):
            yield from _levels_below(store, child.relative_to(store).as_posix())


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
    if array.dtype.kind == "b":
        return Volume(stack, array.shape[-2:], np.dtype(np.uint8), read, white=1, role=role)
    return Volume(stack, array.shape[-2:], array.dtype, read, role=role)


def read(opened: Opened) -> Contents:
    volumes = [_volume(*level) for level in _levels(opened.path)]
    return contents_of(volumes, Metadata("zarr", blocks=(Block("OME-Zarr scales and labels"),)))


def write(planes: Iterator[Image], target: Target) -> None:
    source, folder = target.original.path, target.folder
    assert folder is not None
    levels = _levels(source)
    replaced = {source / array.path for array, *_ in levels}

    def chunks(place: str, names: list[str]) -> list[str]:
        return [name for name in names if _CHUNK_KEY.fullmatch(name) and Path(place) in replaced]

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
