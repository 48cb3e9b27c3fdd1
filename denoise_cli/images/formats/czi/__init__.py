"""Zeiss CZI, which is only read."""

from denoise_cli.images.formats.czi.reader import read
from denoise_cli.images.formats.czi.segments import records

__all__ = ["read", "records"]
