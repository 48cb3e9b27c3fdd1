"""A CZI's scenes, each with its tiles joined."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from pylibCZIrw import czi

from denoise_cli.common.samples import Array
from denoise_cli.images.contents import Contents, NoPictureError, UnsupportedError
from denoise_cli.images.formats.czi.segments import Segments
from denoise_cli.images.image import Metadata
from denoise_cli.images.microscope import SETTINGS, Acquisition
from denoise_cli.images.opened import Opened
from denoise_cli.images.volumes import contents_of

_TYPES = {
    "Gray8": "u1",
    "Gray16": "u2",
    "Gray32Float": "f4",
    "Bgr24": "u1",
    "Bgr48": "u2",
    "Bgr96Float": "f4",
}
_CODINGS = {0, 4, 5, 6}
"""None, JPEG XR, and two forms of Zstd."""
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

    @cached_property
    def depths(self) -> set[int]:
        """How many tiles lie on a pixel, somewhere in the scene.

        Judged on the grid of the tiles' edges, since the scene may be too large to hold.
        """
        found = {0} if len(self.boxes) < math.prod(map(len, self.places.values())) else set()
        for layout in {tuple(sorted(boxes)) for boxes in self.boxes.values()}:
            starts = np.array(layout)[:, :2] - self.corner
            edges = np.stack([starts, starts + np.array(layout)[:, 2:]], axis=2)
            rows, columns = (np.union1d(edges[:, at], (0, self.shape[at])) for at in (0, 1))
            depth = np.zeros((len(rows) - 1, len(columns) - 1), np.uint16)
            for down, across in edges:
                depth[slice(*rows.searchsorted(down)), slice(*columns.searchsorted(across))] += 1
            found.update(np.unique(depth).tolist())
        return found


class _Tiles:
    """A file's tiles, sorted out."""

    def __init__(self, file: Any) -> None:
        self.by_scene: dict[int | None, list[_Tile]] = {}
        self.scaled: set[tuple[int | None, int]] = set()
        """The scenes and channels that have tiles of another resolution."""
        self.kinds: set[str] = set()
        self.codings: set[int] = set()
        file.enumerate_subblocks(self._note)

    def _note(self, _: int, block: Any) -> bool:
        box, stored, place = block.logicalRect, block.physicalSize, block.coordinate.to_dict()
        scene = place.pop("S", None)
        if (box.w, box.h) == (stored.w, stored.h):
            self.by_scene.setdefault(scene, []).append((place, (box.y, box.x, box.h, box.w)))
            self.kinds.add(block.pixelType.name)
            self.codings.add(block.compressionModeRaw)
        else:
            self.scaled.add((scene, place.get("C", 0)))
        return True

    def check_understood(self) -> None:
        fix = "export it as OME-TIFF"
        whole = {(at, place.get("C", 0)) for at, own in self.by_scene.items() for place, _ in own}
        # A pyramid's tiles may span the scenes.
        if self.scaled - whole - {(None, channel) for _, channel in whole}:
            raise UnsupportedError(f"a channel of another resolution is not supported; {fix}")
        if unknown := self.codings - _CODINGS:
            raise UnsupportedError(f"CZI compression {min(unknown)} is not supported; {fix}")
        if others := self.kinds - _TYPES.keys():
            raise UnsupportedError(f"the pixel type {min(others)} is not supported; {fix}")
        if len({kind.startswith("Bgr") for kind in self.kinds}) > 1:
            raise UnsupportedError(
                "a mix of grey and colour channels is not supported; export each by itself"
            )
        if not self.by_scene:
            raise NoPictureError("it holds no picture; leave it out")


def read(opened: Opened) -> Contents:
    segments = Segments.of(opened.stream)
    if segments.is_split:
        raise UnsupportedError("a CZI in several files is not supported; save it as one")
    options = czi.ReaderOptions(enable_mask_awareness=True)
    file = opened.enter_context(czi.open_czi(str(opened.path), reader_options=options))
    tiles = _Tiles(file)
    tiles.check_understood()
    dtype = np.result_type(*(_TYPES[kind] for kind in tiles.kinds))
    colours = (3,) if min(tiles.kinds).startswith("Bgr") else ()
    scenes = [
        _Scene(file, at, tiles.by_scene[at], dtype)
        for at in sorted(tiles.by_scene, key=lambda at: at or 0)
    ]
    document = file.metadata if any(each.size for each in segments.xml()) else {}
    (tree,) = _entries(document, "ImageDocument", "Metadata") or [{}]
    distances = _entries(tree, "Scaling", "Items", "Distance")
    steps = {each["@Id"]: 1e6 * float(each.get("Value") or 0) for each in distances}
    dimensions = ("Information", "Image", "Dimensions")
    for increment in _entries(tree, *dimensions, "T", "Positions", "Interval", "Increment"):
        steps["T"] = float(increment)
    channels = [
        each.get("@Name", "") for each in _entries(tree, *dimensions, "Channels", "Channel")
    ]
    described = _entries(tree, *dimensions, "S", "Scenes", "Scene")
    names = {int(each.get("@Index", -1)): each.get("@Name") for each in described}
    acquisitions = (
        Acquisition(
            names.get(scene.index or 0) or f"Scene {scene.index or 0}",
            {axis: len(places) for axis, places in scene.places.items()},
            (*scene.shape, *colours),
            dtype,
            scene.plane,
            steps,
            channels,
            scene.gaps if 0 in scene.depths else None,
        )
        for scene in scenes
    )
    lost = ["pyramid levels"] if tiles.scaled else []
    if any(max(scene.depths) > 1 for scene in scenes):
        lost.append("the hidden parts of overlapping tiles")
    metadata = Metadata("czi", blocks=(SETTINGS,), lost=tuple(lost))
    return contents_of([volume for each in acquisitions for volume in each.volumes()], metadata)
