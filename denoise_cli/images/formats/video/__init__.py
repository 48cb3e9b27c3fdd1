"""MP4, MOV, MKV, WebM and AVI, through PyAV. The picture is coded anew, and the rest is copied."""

from denoise_cli.images.formats.video.reader import read
from denoise_cli.images.formats.video.writer import write

__all__ = ["read", "write"]
