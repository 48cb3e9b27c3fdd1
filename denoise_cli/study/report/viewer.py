"""The data behind the page's viewer, which templates/viewer.js draws."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from denoise_cli.common.plain_text import one_line
from denoise_cli.common.samples import Array
from denoise_cli.images import Image
from denoise_cli.study.report.framing import MIN_SIDE, Framing, data_uri, picture, png_bytes

SAMPLE_BUDGET = 16_000_000
"""Samples in all of a page's pictures. A noisy one takes about a byte of the page."""
MOST_BYTES = 2 * SAMPLE_BUDGET
_MOST_PLANES = 21


@dataclass(frozen=True)
class Shown:
    """One plane's crops, in display levels."""

    name: str
    before: Array
    after: Array
    clean: Array | None = None


def planes_to_show(count: int, samples: int) -> dict[int, str]:
    """As many planes around a stack's middle as `samples` leave room for, with their names."""
    room = max(min(samples // (3 * (2 * MIN_SIDE) ** 2), _MOST_PLANES, count), 1)
    first = count // 2 - room // 2
    return {at: f"{at} of 0-{count - 1}" if count > 1 else "" for at in range(first, first + room)}


@dataclass
class Viewer:
    """Scenes hold items; an item is one before-and-after pair. Equal pictures are stored once."""

    scenes: list[dict[str, Any]] = field(default_factory=list)
    left_out: int = 0
    """Scenes for which there was no room."""
    _pictures: dict[str, int] = field(default_factory=dict)
    _bytes: int = 0

    @property
    def has_room(self) -> bool:
        return self._bytes < MOST_BYTES

    def counted(self, uri: str) -> str:
        self._bytes += len(uri)
        return uri

    def add_scene(self, image: str = "", noise: str = "") -> dict[str, Any]:
        self.scenes.append({"image": one_line(image), "noise": one_line(noise), "items": []})
        return self.scenes[-1]

    def add_picture(self, levels: Array) -> int:
        uri = data_uri(png_bytes(picture(levels)))
        if uri not in self._pictures:
            self._pictures[self.counted(uri)] = len(self._pictures)
        return self._pictures[uri]

    def add_item(
        self,
        label: str,
        caption: str,
        framing: Framing,
        planes: Sequence[Shown],
        reach: float,
        remark: str = "",
    ) -> None:
        """Add to the last scene. What was removed is drawn from black at -`reach` to white."""
        self.scenes[-1]["items"].append(
            {
                "label": one_line(label),
                "caption": one_line(caption),
                "remark": one_line(remark),
                "framing": framing.note,
                "origin": [framing.columns.start, framing.rows.start],
                "planes": [self._plane(plane, reach) for plane in planes],
                "reach": reach,
                "range": f"{reach * framing.level:.3g}",
            }
        )

    def _plane(self, plane: Shown, reach: float) -> dict[str, Any]:
        before, after = plane.before, plane.after
        return {
            "name": plane.name,
            "before": self.add_picture(before),
            "after": self.add_picture(after),
            # The page subtracts 8-bit pictures itself, which halves its size.
            "removed": None
            if _is_8_bit(before) and _is_8_bit(after)
            else self.add_picture(127.5 * (1 + np.nan_to_num(before - after) / reach)),
        } | ({} if plane.clean is None else {"clean": self.add_picture(plane.clean)})

    def data(self) -> dict[str, Any]:
        scenes = [scene for scene in self.scenes if scene["items"]]
        return {"scenes": scenes, "pictures": list(self._pictures), "left_out": self.left_out}


def pictures_needed(*images: Image) -> int:
    """Before and after; and what was removed, unless the page can work that out."""
    return 2 if all(image.pixels.dtype == np.uint8 for image in images) else 3


def reach_of(difference: Array) -> float:
    """Three times the RMS of `difference`: nearly all of it, at the most contrast."""
    present = difference[np.isfinite(difference)]
    return 3 * math.sqrt(np.mean(present**2)) if present.any() else 1.0


def _is_8_bit(levels: Array) -> bool:
    return bool(np.all(levels == np.clip(np.rint(levels), 0, 255)))
