"""Folders of small images, and what they hold."""

import os
from pathlib import Path

import zarr
from images.pictures import noise


def contents(folder):
    """Each file's bytes and each link's target."""
    found = {}
    for parent, folders, files in os.walk(folder):
        for path in (Path(parent, name) for name in folders + files):
            if path.is_symlink():
                found[path] = path.readlink()
            elif path.is_file():
                found[path] = path.read_bytes()
    return found


def small_store(path, seed=0):
    group = zarr.open_group(path, mode="w")
    group.attrs["ome"] = {"multiscales": [{"axes": ["y", "x"], "datasets": [{"path": "0"}]}]}
    group.create_array("0", data=noise(8, 8, seed=seed))
