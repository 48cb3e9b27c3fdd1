"""Fetch the corpus's pictures with git, and store a crop of each. Run it again to resume."""

import argparse
import subprocess
import tempfile
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from denoise_cli import read_image
from denoise_cli.common.samples import Array
from denoise_cli.images.atomic import replacing
from training.corpus.manifest import SIDE, Picture, listed


def _git(clone: Path, *arguments: str) -> bytes:
    command = ["git", "--git-dir", str(clone), *arguments]
    return subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout


def _clone_of(picture: Picture, clones: Path, host: str) -> Path:
    """It holds one commit, and git fetches each file only when it is read."""
    clone = clones / picture.repository.replace("/", "+")
    if not clone.exists():
        clones.mkdir(parents=True, exist_ok=True)
        partial = Path(tempfile.mkdtemp(dir=clones))
        _git(partial, "init", "--bare", "--quiet")
        _git(partial, "remote", "add", "origin", f"{host}/{picture.repository}")
        _git(partial, "fetch", "-q", "--depth=1", "--filter=blob:none", "origin", picture.commit)
        partial.rename(clone)
    return clone


def cropped(pixels: Array, picture: Picture) -> Array:
    """(height, width, 1 or 3). Anything but colour gives its first channel."""
    pixels, shrink = np.atleast_3d(pixels), picture.shrink
    if pixels.shape[2] != 3 or (pixels == pixels[..., :1]).all():
        pixels = pixels[..., :1]
    if shrink > 1:
        height, width = (size // shrink for size in pixels.shape[:2])
        cells = pixels[: height * shrink, : width * shrink].reshape(
            height, shrink, width, shrink, -1
        )
        means = cells.mean(axis=(1, 3), dtype=np.float32)
        pixels = means.round().astype(np.uint8) if pixels.dtype == np.uint8 else means
    return pixels[picture.top : picture.top + SIDE, picture.left : picture.left + SIDE]


def gather(pictures: Iterable[Picture], folder: Path, clones: Path, host: str) -> list[Picture]:
    """Returns those that could not be fetched, since a repository may have gone."""
    missed = []
    for picture in pictures:
        if (target := picture.crop_in(folder)).exists():
            continue
        try:
            clone = _clone_of(picture, clones, host)
            contents = _git(clone, "cat-file", "blob", f"{picture.commit}:{picture.path}")
        except subprocess.CalledProcessError:
            missed.append(picture)
            continue
        with tempfile.TemporaryDirectory() as scratch:
            (path := Path(scratch, Path(picture.path).name)).write_bytes(contents)
            crop = cropped(read_image(path).colour, picture)
        target.parent.mkdir(parents=True, exist_ok=True)
        with replacing(target) as file:
            np.save(file, crop)
    return missed


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="for the crops")
    parser.add_argument("clones", type=Path, help="for the repositories; it can be deleted after")
    parser.add_argument("--host", default="https://github.com", help="or a mirror of it")
    arguments = parser.parse_args()
    for each in gather(listed(), arguments.folder, arguments.clones, arguments.host):
        print(f"could not fetch {each.repository}: {each.path}")
