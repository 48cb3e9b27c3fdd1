"""A contact sheet: labelled pictures side by side, never resampled."""

import math
from collections.abc import Sequence
from pathlib import Path

import matplotlib
from PIL import Image, ImageDraw, ImageFont

from denoise_cli.common.plain_text import one_line
from denoise_cli.common.samples import Array
from denoise_cli.study.report.framing import picture, png_bytes

GAP, LINE, MIN_CELL = 12, 18, 256


def contact_sheet(title: str, tiles: Sequence[tuple[str, str, Array]]) -> bytes:
    """A PNG of `tiles`, each a label, a caption and display levels of one shape."""
    # Pillow's own font has few letters beyond ASCII.
    font = ImageFont.truetype(Path(matplotlib.get_data_path(), "fonts/ttf/DejaVuSans.ttf"), 13)
    height, width = tiles[0][2].shape[:2]
    zoom = max(1, MIN_CELL // max(height, width))
    height, width = height * zoom, width * zoom
    cell = max(width, MIN_CELL)
    columns = len(tiles) if len(tiles) <= 4 else math.ceil(math.sqrt(len(tiles)))
    across, down = cell + GAP, height + 2 * LINE + GAP + 4
    size = (columns * across + GAP, math.ceil(len(tiles) / columns) * down + 2 * GAP + LINE)
    sheet = Image.new("L" if tiles[0][2].ndim == 2 else "RGB", size, "white")
    draw = ImageDraw.Draw(sheet)

    def write(text: str, left: int, top: int, room: int, colour: str = "black") -> None:
        line = one_line(text)[:300]
        while draw.textlength(line, font) > room:
            # The end of a label often tells it from its neighbours, so the middle goes.
            middle = len(line) // 2
            line = f"{line[: middle - 1]}…{line[middle + 1 :]}"
        draw.text((left, top), line, colour, font)

    write(title, GAP, GAP, size[0] - 2 * GAP)
    for index, (label, caption, levels) in enumerate(tiles):
        left, top = GAP + index % columns * across, 2 * GAP + LINE + index // columns * down
        sheet.paste(picture(levels).resize((width, height), Image.Resampling.NEAREST), (left, top))
        letter = f"({chr(ord('a') + index)}) " if len(tiles) <= 26 else ""
        write(letter + label, left, top + height + 4, cell)
        write(caption, left, top + height + 4 + LINE, cell, "dimgray")
    return png_bytes(sheet)
