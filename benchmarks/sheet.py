"""A contact sheet: each picture before, after, and what was removed."""

from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw

from denoise_cli.common.samples import Array

_SIDE, _CAPTION, _ACROSS = 192, 14, 3


def _shown(values: Array, low: float, high: float) -> Image.Image:
    shown = np.nan_to_num((values - low) / ((high - low) or 1)).clip(0, 1) * 255
    return Image.fromarray(shown.astype(np.uint8)).convert("RGB")


def strip(caption: str, noisy: Array, result: Array) -> Image.Image:
    """The middle of the picture, at full size."""
    top, left = (max(size - _SIDE, 0) // 2 for size in noisy.shape[:2])
    before, after = (
        a[top : top + _SIDE, left : left + _SIDE].astype(float) for a in (noisy, result)
    )
    limits, reach = (
        np.nanquantile(before, [0.005, 0.98]),
        np.nanquantile(abs(before - after), 0.995),
    )
    made = Image.new("RGB", (3 * _SIDE + 4, _SIDE + _CAPTION))
    panels = _shown(before, *limits), _shown(after, *limits), _shown(before - after, -reach, reach)
    for index, panel in enumerate(panels):
        made.paste(panel, (index * _SIDE, _CAPTION))
    ImageDraw.Draw(made).text((2, 1), caption, "yellow")
    return made


def write_sheet(path: Path, strips: list[Image.Image]) -> None:
    width, height = strips[0].size
    sheet = Image.new("RGB", (_ACROSS * width, -(-len(strips) // _ACROSS) * height))
    for index, each in enumerate(strips):
        sheet.paste(each, (index % _ACROSS * width, index // _ACROSS * height))
    path.parent.mkdir(parents=True, exist_ok=True)
    sheet.save(path)
