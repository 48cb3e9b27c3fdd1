"""A module for each format, and the registry that says how each is recognised and what it holds."""

from denoise_cli.images.formats.registry import (
    FORMATS,
    GZIP,
    SIGNATURE_BYTES,
    Format,
    format_of_content,
    format_of_name,
    suffix_of,
)

__all__ = [
    "FORMATS",
    "GZIP",
    "SIGNATURE_BYTES",
    "Format",
    "format_of_content",
    "format_of_name",
    "suffix_of",
]
