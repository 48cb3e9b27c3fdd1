"""GIF. Frames are written one by one, as Pillow's own writer merges equal ones and holds all."""

from denoise_cli.images.formats.gif.reader import read
from denoise_cli.images.formats.gif.writer import write

__all__ = ["read", "write"]
