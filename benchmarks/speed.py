"""Our speed beside the fastest peers, in one run on the same cores."""

import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from common import (
    MissingError,
    mean_psnr,
    mosaic,
    parser,
    peer,
    pictures,
    print_table,
    sample,
    to_bytes,
    with_gaussian,
)
from scipy import ndimage, signal
from speed_rows import HEADER, Contender, Row, compared
from whole_process import CASES as WHOLE_PROCESS
from whole_process import earlier_release

from denoise_cli import denoise
from denoise_cli.common.samples import Array


def noisy_set(data: Path | None) -> tuple[list[Array], list[Array]]:
    """Set12 at sigma 25, or the shipped photographs where that is missing."""
    try:
        clean = pictures(data, "set12")
    except MissingError:
        clean = [sample(name) for name in ("camera", "astronaut", "coffee")]
    return with_gaussian(clean, 25), clean


def over_set(work: Callable[[Array], Array], data: Path | None) -> Contender:
    noisy, clean = noisy_set(data)
    work(noisy[0][:64, :64].copy())
    results: list[Array] = []

    def run() -> None:
        results[:] = map(work, noisy)

    megapixels = sum(image.size for image in noisy) / 1e6
    return Contender(run, "s/MP", 1 / megapixels, lambda: mean_psnr(results, clean))


def ours(
    text: str, sigma: float | None = None, jobs: int | None = None
) -> Callable[[Array], Array]:
    return lambda image: denoise(image, text, sigma, jobs=jobs)


def bm3d(data: Path | None) -> Iterator[Row]:
    theirs = over_set(partial(peer("bm3d").bm3d, sigma_psd=25), data).timed_once()
    for text, sigma in (("bm3d", 25), ("auto", None), ("auto:effort=best", None)):
        yield compared(f"`{text}`", over_set(ours(text, sigma), data), "`bm3d` package", theirs)


def vapoursynth(data: Path | None, python: str) -> Iterator[Row]:
    noisy, clean = noisy_set(data)
    with tempfile.TemporaryDirectory() as folder:
        given, made = Path(folder, "noisy.npz"), Path(folder, "results.npz")
        np.savez(given, *noisy)
        command = [python, Path(__file__).with_name("vapoursynth_peer.py"), given, made]
        if subprocess.run(command, capture_output=True).returncode:
            raise MissingError("vapoursynth-bm3dcpu needs Python 3.12; see --vapoursynth-python")
        results = dict(np.load(made))
    one_core = over_set(ours("bm3d:effort=fast", 25, jobs=1), data)
    time = float(results.pop("seconds"))
    theirs = replace(one_core, psnr=partial(mean_psnr, results.values(), clean), known_seconds=time)
    yield compared("`bm3d:effort=fast`, one core", one_core, "vapoursynth-bm3dcpu", theirs)


def patches_opencv(data: Path | None) -> Iterator[Row]:
    cv2 = peer("cv2")
    theirs = over_set(lambda image: cv2.fastNlMeansDenoising(to_bytes(image), h=22), data)
    for text, sigma in (("auto:effort=fast", None), ("nl-means", 25)):
        yield compared(f"`{text}`", over_set(ours(text, sigma), data), "OpenCV NL-means", theirs)


def patches_skimage(data: Path | None) -> Iterator[Row]:
    nl_means = partial(peer("skimage.restoration").denoise_nl_means, patch_size=5, patch_distance=6)
    theirs = over_set(partial(nl_means, h=0.6 * 25, sigma=25), data)
    yield compared("`nl-means`", over_set(ours("nl-means", 25), data), "scikit-image", theirs)


def on_four_megapixels(work: Callable[[Array], object], eight_bit: bool = False) -> Contender:
    (image,) = with_gaussian([mosaic(2000, 2000)], 25)
    return Contender(partial(work, to_bytes(image) if eight_bit else image), "ms/MP", 1000 / 4)


def windows_scipy(_: Path | None) -> Iterator[Row]:
    for width in (3, 5):
        mine = on_four_megapixels(ours(f"median:window={width}"))
        theirs = on_four_megapixels(partial(ndimage.median_filter, size=width))
        yield compared(f"`median` {width}x{width}, float32", mine, "SciPy", theirs)
    theirs = on_four_megapixels(partial(signal.wiener, mysize=7, noise=625))
    yield compared(
        "`lee` 7x7", on_four_megapixels(ours("lee", 25)), "`scipy.signal.wiener`", theirs
    )


def windows_opencv(_: Path | None) -> Iterator[Row]:
    cv2 = peer("cv2")
    for width, eight_bit in ((3, False), (5, False), (7, True), (31, True)):
        mine = on_four_megapixels(ours(f"median:window={width}"), eight_bit)
        theirs = on_four_megapixels(partial(cv2.medianBlur, ksize=width), eight_bit)
        name = f"`median` {width}x{width}, {'8-bit' if eight_bit else 'float32'}"
        yield compared(name, mine, "OpenCV", theirs)
    theirs = on_four_megapixels(partial(cv2.bilateralFilter, d=7, sigmaColor=65, sigmaSpace=1.7))
    for name in ("sigma", "localized-variance", "bilateral"):
        mine = on_four_megapixels(ours(name, 25))
        yield compared(f"`{name}` 7x7", mine, "OpenCV bilateral", theirs)


def wide_median(_: Path | None) -> Iterator[Row]:
    narrow = on_four_megapixels(ours("median:window=15"))
    for width in (61, 241):
        mine = on_four_megapixels(ours(f"median:window={width}"))
        yield compared(f"`median` {width}x{width}", mine, "ours at 15x15", narrow)


def cores(_: Path | None) -> Iterator[Row]:
    for text in ("auto:effort=fast", "localized-variance"):
        two, one = (on_four_megapixels(ours(text, 25, jobs)) for jobs in (2, 1))
        yield compared(f"`{text}`, 4 MP, two cores", two, "ours on one", one)
    # Two cores of a virtual machine may share one's arithmetic, which no program can undo.
    with ThreadPoolExecutor(2) as pool:
        work = partial(np.einsum, "ij,jk", *np.ones((2, 400, 400), np.float32))
        one = Contender(lambda: [work(), work()], "ms", 1000)
        two = Contender(lambda: list(pool.map(lambda _: work(), "12")), "ms", 1000)
        yield compared("For scale: two unrelated NumPy jobs at once", two, "in turn", one)


if __name__ == "__main__":
    cases: dict[str, Callable[..., Iterator[Row]]] = {
        case.__name__: case
        for case in (
            bm3d,
            vapoursynth,
            patches_opencv,
            patches_skimage,
            windows_scipy,
            windows_opencv,
            wide_median,
            cores,
            *WHOLE_PROCESS,
        )
    }
    options = parser(__doc__, cases)
    options.add_argument("--vapoursynth-python", default=sys.executable, metavar="PYTHON")
    options.add_argument("--earlier", type=Path, metavar="CHECKOUT", help="of another release")
    arguments = options.parse_args()
    cases["earlier_release"] = partial(earlier_release, checkout=arguments.earlier)
    cases["vapoursynth"] = partial(vapoursynth, python=arguments.vapoursynth_python)
    bound = {name: partial(case, arguments.data) for name, case in cases.items()}
    print_table(HEADER, bound, arguments.cases)
