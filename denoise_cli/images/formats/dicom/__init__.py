"""DICOM. Levels are the stored numbers; the rescale and every other tag stay as they are."""

from denoise_cli.images.formats.dicom.reader import read
from denoise_cli.images.formats.dicom.writer import write

__all__ = ["read", "write"]
