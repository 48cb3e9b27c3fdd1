"""Names that were released in this package, and now live above it."""

from importlib import import_module


def __getattr__(name: str) -> object:
    if name == "run_pipeline":
        return import_module("denoise_cli.denoising").run_pipeline
    raise AttributeError(f"module 'denoise_cli.pipeline' has no attribute {name!r}")
