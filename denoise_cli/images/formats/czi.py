"""Zeiss CZI, which is only read. A scene's tiles are joined."""

from functools import partial
from typing import Any

import numpy as np
from pylibCZIrw import czi

from denoise_cli.images.contents import Contents, UnsupportedError
from denoise_cli.images.image import Metadata
from denoise_cli.images.microscope import Acquisition
from denoise_cli.images.opened import Opened
from denoise_cli.images.volumes import contents_of
from denoise_cli.samples import Array

_TYPES = {
    "Gray8": "u1",
    "Gray16": "u2",
    "Gray32Float": "f4",
    "Bgr24": "u1",
    "Bgr48": "u2",
    "Bgr96Float": "f4",
}


def _entries(tree: Any, *keys: str) -> list[Any]:
    """The elements at a path of the XML, of which there may be none, one or several."""
    for key in keys:
        tree = tree.get(key) if isinstance(tree, dict) else None
    return tree if isinstance(tree, list) else [tree] if tree else []


def read(opened: Opened) -> Contents:
    file = opened.enter_context(czi.open_czi(str(opened.path)))
    kinds = set(file.pixel_types.values())
    if len(kinds) != 1 or (kind := kinds.pop()) not in _TYPES:
        raise UnsupportedError("its channels are complex or of unlike types; export each by itself")
    bounds = {k: v for k, v in file.total_bounding_box_no_pyramid.items() if k not in "XY"}
    (tree,) = _entries(file.metadata, "ImageDocument", "Metadata") or [{}]
    distances = _entries(tree, "Scaling", "Items", "Distance")
    steps = {each["@Id"]: 1e6 * float(each.get("Value") or 0) for each in distances}
    dimensions = ("Information", "Image", "Dimensions")
    for increment in _entries(tree, *dimensions, "T", "Positions", "Interval", "Increment"):
        steps["T"] = float(increment)
    channels = [
        each.get("@Name", "") for each in _entries(tree, *dimensions, "Channels", "Channel")
    ]
    scenes = _entries(tree, *dimensions, "S", "Scenes", "Scene")
    names = {int(each.get("@Index", -1)): each.get("@Name") for each in scenes}

    def plane(scene: int | None, area: Any, place: dict[str, int]) -> Array:
        at = {axis: bounds[axis][0] + number for axis, number in place.items()}
        return np.asarray(file.read(roi=tuple(area), plane=at, scene=scene)[..., ::-1])

    areas = file.scenes_bounding_rectangle_no_pyramid or {
        None: file.total_bounding_rectangle_no_pyramid
    }
    acquisitions = (
        Acquisition(
            names.get(scene) or f"Scene {scene or 0}",
            {axis: end - start for axis, (start, end) in bounds.items()},
            (area.h, area.w, *[3] * kind.startswith("Bgr")),
            np.dtype(_TYPES[kind]),
            partial(plane, scene, area),
            steps,
            channels,
        )
        for scene, area in areas.items()
    )
    metadata = Metadata("czi", lost=("the microscope's other settings",))
    return contents_of([volume for each in acquisitions for volume in each.volumes()], metadata)
