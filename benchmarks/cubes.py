"""`auto` with no hint on movies, diffusion scans, volumes and spectral cubes, beside its peers."""

import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import tifffile
from common import MissingError, parser, peer, print_table, sample
from memory import measured
from scipy import ndimage

from denoise_cli import degrade, denoise, estimate_noise
from denoise_cli.common.samples import Array
from denoise_cli.common.workers import single_threaded_blas
from denoise_cli.images import open_image

Rows = Iterator[tuple[str, ...]]
DENOISE = (sys.executable, "-m", "denoise_cli", "run", "-q")
TISSUE = {"diffusion.nii.gz": 300, "volume.nii.gz": 100}
"""A scan is scored where its first clean volume exceeds this."""
SIMULATED = ("calcium.tif", "voltage.tif", "calcium-shaking.tif", "spectra.tif", *TISSUE)


def read(path: Path) -> Array:
    if not path.exists():
        raise MissingError(f"no {path.name} in the data folder")
    with open_image(path) as file:
        planes = np.stack([image.colour for image in file.planes()])
        return planes.reshape(*file.stack.shape, *planes.shape[1:]).astype(float)


def gain(name: str, noisy: Array, result: Array, clean: Array) -> float:
    scored = np.ones(clean.shape, bool)
    if name in TISSUE:
        scored &= clean.reshape(-1, *clean.shape[-3:])[0] > TISSUE[name]
    before, after = (np.mean((each - clean)[scored] ** 2) for each in (noisy, result))
    return float(10 * np.log10(before / after))


def rises_kept(result: Array, clean: Array) -> float:
    """The share that is left of the largest true rises from one frame to the next."""
    rises = np.diff(clean, axis=0)
    large = rises > np.quantile(rises, 0.9997) / 2
    return float(np.diff(result, axis=0)[large].sum() / rises[large].sum())


def through_the_program(path: Path, checkout: Path | None = None) -> tuple[Array, float]:
    """The result, and the processor time of the whole command."""
    environment = os.environ | ({"PYTHONPATH": str(checkout.absolute())} if checkout else {})
    with tempfile.TemporaryDirectory() as folder:
        before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        subprocess.run([*DENOISE, path.absolute()], cwd=folder, env=environment, check=True)
        seconds = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
        return read(Path(folder, "denoised", path.name)), seconds


def simulated(data: Path, earlier: Path | None) -> Rows:
    denoise(degrade(np.zeros((8, 32, 32)), "gaussian:sigma=1"), "bm4d")  # compiles
    for name in SIMULATED:
        noisy, clean = (read(data / "cubes" / part / name) for part in ("noisy", "clean"))
        result, seconds = through_the_program(data / "cubes/noisy" / name)
        ours = f"{gain(name, noisy, result, clean):.1f} dB in {seconds:.1f} s"
        if name.startswith(("calcium", "voltage")):
            ours += f"; rises kept {rises_kept(result, clean):.2f}"
        beside = ""
        if earlier and name in ("calcium.tif", "voltage.tif", "diffusion.nii.gz"):
            theirs = through_the_program(data / "cubes/noisy" / name, earlier)[1]
            beside = f"{seconds / theirs:.2f} of the other checkout's time"
        yield f"`{name}`", ours, beside


def peers(data: Path, earlier: Path | None) -> Rows:
    def row(name: str, method: str, work: Callable[[Array], Array]) -> tuple[str, ...]:
        noisy, clean = (read(data / "cubes" / part / name) for part in ("noisy", "clean"))
        started = time.process_time()
        with single_threaded_blas():  # Its idle threads spin, which would count against the peer.
            result = work(noisy.T).T
        figure = (
            f"{gain(name, noisy, result, clean):.1f} dB in {time.process_time() - started:.1f} s"
        )
        return f"`{name}`", "", f"{method}: {figure}"

    mppca, patch2self = peer("dipy.denoise.localpca"), peer("dipy.denoise.patch2self")
    b_values = np.loadtxt(data / "cubes/noisy/diffusion.bval")
    yield row("diffusion.nii.gz", "DIPY's `mppca`", mppca.mppca)
    yield row(
        "diffusion.nii.gz", "DIPY's `patch2self`", partial(patch2self.patch2self, bvals=b_values)
    )
    noisy, clean = (read(data / "cubes" / part / "volume.nii.gz") for part in ("noisy", "clean"))
    sigma = float((noisy - clean)[clean > 400].std())
    yield row(
        "volume.nii.gz", "`bm4d`, told sigma", lambda volume: peer("bm4d").bm4d(volume, sigma)
    )


def real(data: Path, earlier: Path | None) -> Rows:
    """The even frames are denoised, and predict the odd ones. Pure noise in those gives 1."""
    fmri = read(data / "field/fmri/noisy/bold.nii.gz")
    for name, movie in (
        ("`two-photon.tif`", read(data / "cubes/noisy/two-photon.tif")),
        ("`field/calcium`", read(data / "field/calcium/noisy/sima.tif")),
        ("`field/fmri`", fmri),
        ("`field/fmri` without its first pair, where 176 voxels are 0", fmri[2:]),
    ):
        even, odd = movie[::2], movie[1::2]
        result = denoise(even, axes="TZYX" if movie.ndim == 4 else "TYX")
        ours, mean, noisy = (
            np.mean((each - odd) ** 2) for each in (result, even.mean(axis=0), even)
        )
        yield name, f"{2 * ours / noisy:.3f}", f"the plain mean: {2 * mean / noisy:.3f}"


def moving_scenes() -> dict[str, Array]:
    y, x = np.mgrid[:96, :96]
    ground, patch = (
        sample("camera")[40:136, 40:136].astype("f4"),
        sample("astronaut")[60:90, 90:120],
    )
    crossing = np.stack([ground] * 24)
    for number, frame in enumerate(crossing):
        frame[30:60, 2 * number : 2 * number + 30] = patch
    paths = np.random.default_rng(0).normal(0, 1.5, (48, 12, 2, 1, 1)).cumsum(axis=0)
    paths += np.random.default_rng(1).uniform(10, 86, (12, 2, 1, 1))
    spots = 100 * np.exp(-((y - paths[:, :, 0]) ** 2 + (x - paths[:, :, 1]) ** 2) / 8).sum(axis=1)
    turning = np.stack(
        [ndimage.rotate(ground, 1.5 * t, reshape=False, mode="mirror") for t in range(24)]
    )
    return {"an object crosses": crossing, "spots wander": 20 + spots, "the scene turns": turning}


def moving(data: Path, earlier: Path | None) -> Rows:
    for name, clean in moving_scenes().items():
        noisy = degrade(clean, "gaussian:sigma=15")
        merged = denoise(
            noisy, "learned:depth=9,guard=true", estimate_noise(noisy, axes="TYX"), axes="TYX"
        )
        ours, theirs = (gain(name, noisy, r, clean) for r in (denoise(noisy, axes="TYX"), merged))
        yield f"Seeded: {name}", f"{ours:.1f} dB", f"neighbours alone: {theirs:.1f} dB"


def memory(data: Path, earlier: Path | None) -> Rows:
    movie = read(data / "cubes/clean/calcium.tif")
    with tempfile.TemporaryDirectory() as folder:

        def peak(path: Path) -> float:
            return measured(*DENOISE, str(path), "-o", f"{folder}/out").megabytes

        yield "`spectra.tif`: peak memory", f"{peak(data / 'cubes/noisy/spectra.tif'):.0f} MB", ""
        peaks = []
        for count in (200, 2000):
            noisy = degrade(np.resize(movie, (count, *movie.shape[1:])), "gaussian:sigma=10")
            tifffile.imwrite(
                path := Path(folder, "a.tif"), noisy.astype("u2"), metadata={"axes": "TYX"}
            )
            peaks.append(peak(path))
    beside = f"{peaks[1]:.0f} and {peaks[0]:.0f} MB"
    yield "Peak memory on 2,000 frames of 96x96, over 200", f"{peaks[1] / peaks[0]:.2f}", beside


if __name__ == "__main__":
    cases = (simulated, peers, real, moving, memory)
    options = parser(__doc__, [case.__name__ for case in cases])
    options.add_argument("--earlier", type=Path, help="a checkout to compare the time with")
    arguments = options.parse_args()
    bound = {
        case.__name__: partial(case, arguments.data or Path(), arguments.earlier) for case in cases
    }
    print_table(("Data", "Ours", "Beside it"), bound, arguments.cases)
