"""Zeiss CZI, which is only read. A scene's tiles are joined."""

import math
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
_AXES = "TZCRIHVB"
_Box = tuple[int, int, int, int]
"""Top, left, height and width."""
_Tile = tuple[dict[str, int], _Box]


def _entries(tree: Any, *keys: str) -> list[Any]:
    """The elements at a path of the XML, of which there may be none, one or several."""
    for key in keys:
        tree = tree.get(key) if isinstance(tree, dict) else None
    return tree if isinstance(tree, list) else [tree] if tree else []


class _Scene:
    """The tiles of one scene, at full resolution, by plane."""

    def __init__(self, file: Any, index: int | None, tiles: list[_Tile], dtype: np.dtype[Any]):
        self.file, self.index, self.dtype = file, index, dtype
        # Scenes may differ in depth, and a run may have been stopped early.
        self.places = {
            axis: sorted({place.get(axis, 0) for place, _ in tiles})
            for axis in _AXES
            if axis in tiles[0][0]
        }
        boxes = np.array([box for _, box in tiles])
        self.corner = boxes[:, :2].min(axis=0)
        self.shape = tuple(((boxes[:, :2] + boxes[:, 2:]).max(axis=0) - self.corner).tolist())
        self.boxes: dict[tuple[int, ...], list[_Box]] = {}
        for place, box in tiles:
            self.boxes.setdefault(tuple(place.get(axis, 0) for axis in self.places), []).append(box)

    def _at(self, place: dict[str, int]) -> dict[str, int]:
        return {axis: own[place[axis]] for axis, own in self.places.items()}

    def plane(self, place: dict[str, int]) -> Array:
        area = (*self.corner[::-1].tolist(), *self.shape[::-1])
        pixels = self.file.read(roi=area, plane=self._at(place), scene=self.index)
        return np.asarray(pixels[..., ::-1], self.dtype)

    def gaps(self, place: dict[str, int]) -> Array:
        gaps = np.ones(self.shape, bool)
        for top, left, height, width in self.boxes.get(tuple(self._at(place).values()), ()):
            gaps[top - self.corner[0] :, left - self.corner[1] :][:height, :width] = False
        return gaps

    @property
    def has_gaps(self) -> bool:
        """Judged on the grid of the tiles' edges, since the scene may be too large to hold."""
        if len(self.boxes) < math.prod(map(len, self.places.values())):
            return True
        for layout in {tuple(sorted(boxes)) for boxes in self.boxes.values()}:
            starts = np.array(layout)[:, :2] - self.corner
            edges = np.stack([starts, starts + np.array(layout)[:, 2:]], axis=2)
            rows, columns = (np.union1d(edges[:, at], (0, self.shape[at])) for at in (0, 1))
            covered = np.zeros((len(rows) - 1, len(columns) - 1), bool)
            for down, across in edges:
                covered[slice(*rows.searchsorted(down)), slice(*columns.searchsorted(across))] = (
                    True
                )
            if not covered.all():
                return True
        return False


def _scenes(file: Any, dtype: np.dtype[Any]) -> list[_Scene]:
    tiles: dict[int | None, list[_Tile]] = {}

    def note(_: int, block: Any) -> bool:
        box, stored, place = block.logicalRect, block.physicalSize, block.coordinate.to_dict()
        if (box.w, box.h) == (stored.w, stored.h):
            tiles.setdefault(place.pop("S", None), []).append((place, (box.y, box.x, box.h, box.w)))
        return True

    file.enumerate_subblocks(note)
    return [_Scene(file, at, tiles[at], dtype) for at in sorted(tiles, key=lambda at: at or 0)]


def read(opened: Opened) -> Contents:
    file = opened.enter_context(czi.open_czi(str(opened.path)))
    kinds = set(file.pixel_types.values())
    colours = {kind.startswith("Bgr") for kind in kinds}
    if len(colours) != 1 or not kinds <= _TYPES.keys():
        raise UnsupportedError(
            "its channels are complex, or mix grey and colour; export each by itself"
        )
    dtype = np.result_type(*(_TYPES[kind] for kind in kinds))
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
    acquisitions = (
        Acquisition(
            names.get(scene.index or 0) or f"Scene {scene.index or 0}",
            {axis: len(places) for axis, places in scene.places.items()},
            (*scene.shape, *[3] * any(colours)),
            dtype,
            scene.plane,
            steps,
            channels,
            scene.gaps if scene.has_gaps else None,
        )
        for scene in _scenes(file, dtype)
    )
    metadata = Metadata("czi", lost=("the microscope's other settings",))
    return contents_of([volume for each in acquisitions for volume in each.volumes()], metadata)
