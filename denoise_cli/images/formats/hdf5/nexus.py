"""What NeXus calls a file's data: its signals, and which of them is the default."""

import posixpath
from collections.abc import Iterator, Mapping
from typing import Any

import h5py

from denoise_cli.images.formats.hdf5.links import attributes_of, joined, resolved


def signal_paths(nodes: Mapping[str, Any]) -> Iterator[str]:
    for path, node in nodes.items():
        if isinstance(node, h5py.Group):
            yield from (joined(path, name) for name in attributes_of(node).texts("signal"))
    # Before 2014 the dataset was marked instead. A group's own word outranks that.
    for path, node in nodes.items():
        if (
            isinstance(node, h5py.Dataset)
            and attributes_of(node).text("signal") in ("1", "1.0")
            and "signal" not in attributes_of(nodes[posixpath.dirname(path)])
        ):
            yield path


def default_path(file: Any) -> str:
    """Where the chain of `default` attributes ends: usually at a group that has a signal."""
    path, seen = "", set()
    while path not in seen and isinstance(group := resolved(file, path), h5py.Group):
        seen.add(path)
        path = joined(path, attributes_of(group).text("default"))
    return path


def axis_names(dataset: Any, group: Any) -> list[str]:
    """The names of a signal's axes, by its own attribute or else by its group's."""
    for node in (dataset, group):
        names = attributes_of(node).texts("axes")
        if len(names) == 1:
            (text,) = names
            is_letters = set(text.lower()) <= set("tzcyxs")
            names = list(text) if is_letters else text.replace(":", " ").replace(",", " ").split()
        if names:
            return names
    return []
