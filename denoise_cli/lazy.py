"""Load each public name of the package on first use, so that the command line starts quickly."""

from importlib import import_module

_HOMES = {
    "api": ("degrade", "denoise", "estimate_noise"),
    "errors": ("DenoiseError", "DenoiseWarning", "ImageError", "UsageError"),
    "images": ("Image", "Metadata", "read_image", "write_image"),
    "noise": ("NoiseModel",),
    "study.scoring.metrics": ("Score", "score"),
}


def __getattr__(name: str) -> object:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__package__}.{module}"), name)
    raise AttributeError(f"module {__package__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*(name for names in _HOMES.values() for name in names), "__version__"]
