"""A module for each format, imported on use, and the table that lists them in `registry.py`."""

from denoise_cli.images.formats.format import Format
from denoise_cli.images.formats.recognition import (
    GZIP,
    SIGNATURE_BYTES,
    format_of_content,
    format_of_name,
    suffix_of,
)
from denoise_cli.images.formats.registry import FORMATS

__all__ = [
    "FORMATS",
    "GZIP",
    "SIGNATURE_BYTES",
    "Format",
    "format_of_content",
    "format_of_name",
    "suffix_of",
]
