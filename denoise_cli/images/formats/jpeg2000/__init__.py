"""JPEG 2000, as a JP2 file or a bare codestream. imagecodecs gets the codestream alone."""

from denoise_cli.images.formats.jpeg2000.reader import read
from denoise_cli.images.formats.jpeg2000.writer import without_loss, write

__all__ = ["read", "without_loss", "write"]
