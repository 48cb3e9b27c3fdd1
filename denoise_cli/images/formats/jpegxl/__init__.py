"""JPEG XL. imagecodecs codes the pixels but knows no colour space, so the header is ours."""

from denoise_cli.images.formats.jpegxl.reader import read
from denoise_cli.images.formats.jpegxl.writer import write

__all__ = ["read", "write"]
