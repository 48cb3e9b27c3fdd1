"""Find an HDF5 file's objects without following any link into another file."""

import posixpath
from contextlib import suppress
from typing import Any

import h5py

from denoise_cli.images.formats.hdf5.variables import Attributes, decoded

_MOST_HOPS = 16
"""HDF5's own limit on a chain of soft links."""


def attributes_of(node: Any) -> Attributes:
    def get(name: str) -> Any:
        with suppress(OSError, TypeError):  # NumPy has no type for some.
            if name in node.attrs and not isinstance(value := node.attrs[name], h5py.Empty):
                return value
        return None

    return Attributes(get)


def resolved(group: Any, path: str | bytes, hops: int = _MOST_HOPS) -> Any:
    """The object at `path`, the `ExternalLink` on the way to it, or None."""
    path = path if isinstance(path, bytes) else path.encode(errors="surrogateescape")
    node = group.file if path.startswith(b"/") else group
    for part in path.split(b"/"):
        if part in (b"", b".") or isinstance(node, h5py.ExternalLink):
            continue
        if not (hops and isinstance(node, h5py.Group) and node.id.links.exists(part)):
            return None
        kind = node.id.links.get_info(part).type
        if kind == h5py.h5l.TYPE_HARD:
            node = node[part]
        elif kind == h5py.h5l.TYPE_SOFT:
            node = resolved(node, node.id.links.get_val(part), hops - 1)
        elif kind == h5py.h5l.TYPE_EXTERNAL:
            node = h5py.ExternalLink(*map(decoded, node.id.links.get_val(part)))
        else:
            return None
    return node


def everything_in(file: Any) -> dict[str, Any]:
    """What each path leads to. The root's path is empty."""
    paths: list[bytes] = []
    file.id.links.visit(paths.append)
    return {"": file} | {decoded(path): resolved(file, path) for path in paths}


def joined(group: str, name: str) -> str:
    """The path of `name`, as seen from `group`."""
    return posixpath.normpath(posixpath.join("/", group, name)).lstrip("/")
