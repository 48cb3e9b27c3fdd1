"""Which program this is: its release, and which trained weights it has."""

from functools import cache

__version__ = "0.2.0"


@cache
def weights_hash() -> str:
    """The start of the SHA-256 of all the networks' files, in the order of their names."""
    import hashlib
    from importlib import resources

    digest = hashlib.sha256()
    for file in sorted((resources.files("denoise_cli") / "weights").iterdir(), key=str):
        if file.name.endswith((".onnx", ".npz")):
            digest.update(file.read_bytes())
    return digest.hexdigest()[:12]


def full_version() -> str:
    return f"denoise {__version__} (weights {weights_hash()})"
