"""Video beside FFmpeg's denoisers: quality, processor time and memory."""

import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from common import MissingError, parser, print_table
from memory import measured
from whole_process import DENOISE

from denoise_cli.common.samples import Array
from denoise_cli.images import open_image

Rows = Iterator[tuple[str, ...]]
FRAMES, SIGMA = 30, 12
CLIPS = {"grey": ("gray", 0), "colour, with a cut": ("yuv420p", 62)}
"""The pixel format and the first frame."""
BOTH_NEIGHBOURS = "fftdnoiz=prev=1:next=1:sigma={}"
PEERS = {
    BOTH_NEIGHBOURS: (20, 30, 45),
    "dctdnoiz=sigma={}": (12, 18),
    "hqdn3d={}": (15, 25),
    "nlmeans=s={}": (6, 10),
    "atadenoise=0a={0}:0b={0}:1a={0}:1b={0}:2a={0}:2b={0}": (0.2,),
    "vaguedenoiser=threshold={}": (25, 40),
    "bm3d=sigma={}": (30,),
}
LOSSLESS = "-c:v", "ffv1"


def ffmpeg(*arguments: object) -> tuple[str, ...]:
    return "ffmpeg", "-v", "error", "-y", *map(str, arguments)


def clips(
    data: Path | None, folder: Path, format: str, start: int, count: int
) -> tuple[Path, Path]:
    """A clean one and a noisy one."""
    source = data and data / "field/video/clean/bikes.mp4"
    if not (source and source.exists() and shutil.which("ffmpeg")):
        raise MissingError("it needs ffmpeg, and field/video in the data folder")
    clean, noisy = folder / f"clean-{count}.mkv", folder / f"noisy-{count}.mkv"
    chosen = "-vf", f"trim=start_frame={start},setpts=PTS-STARTPTS", "-frames:v", count
    call = ffmpeg("-stream_loop", 1, "-i", source, *chosen, "-pix_fmt", format, *LOSSLESS, clean)
    subprocess.run(call, check=True)
    measured(*DENOISE, "degrade", str(clean), "-o", str(noisy), "-qn", f"gaussian:sigma={SIGMA}")
    return clean, noisy


def frames_of(path: Path) -> Array:
    with open_image(path) as file:
        return np.array([each.pixels for each in file.planes()], np.float32)


def beside_ffmpeg(data: Path | None) -> Rows:
    for title, (format, start) in CLIPS.items():
        with tempfile.TemporaryDirectory() as name:
            clean, noisy = clips(data, Path(name), format, start, FRAMES)
            truth, output = frames_of(clean), Path(name, "out.mkv")

            def scored(
                *call: str, truth: Array = truth, output: Path = output
            ) -> tuple[float, float]:
                seconds = measured(*call).processor_seconds
                return 10 * np.log10(255**2 / np.mean((frames_of(output) - truth) ** 2)), seconds

            theirs = {
                (each, size): scored(
                    *ffmpeg("-i", noisy, "-vf", each.format(size), "-pix_fmt", format),
                    *(*LOSSLESS, str(output)),
                )
                for each, sizes in PEERS.items()
                for size in sizes
            }
            best = max(theirs, key=theirs.__getitem__)
            unit = min(time for (each, _), (_, time) in theirs.items() if each == BOTH_NEIGHBOURS)
            for effort in ("balanced", "fast"):
                call = *DENOISE, "run", str(noisy), "-qo", str(output), "--effort", effort
                psnr, seconds = max(scored(*call), scored(*call), key=lambda each: -each[1])
                beside = f"`{best[0].format(best[1])}` {theirs[best][0]:.2f}"
                yield f"{title}, {effort}", f"{psnr:.2f} dB", beside, f"{seconds / unit:.2f}"


def length(data: Path | None) -> Rows:
    with tempfile.TemporaryDirectory() as name:
        paths = [clips(data, Path(name), "gray", 0, count)[1] for count in (FRAMES, 10 * FRAMES)]
        for effort in ("balanced", "fast"):
            options = "-qo", str(Path(name, "out.mkv")), "--effort", effort
            short, long = (
                measured(*DENOISE, "run", str(each), *options).megabytes for each in paths
            )
            title = f"Memory on ten times the frames, {effort}"
            yield title, f"{long / short:.2f} times", f"{long:.0f} and {short:.0f} MB", ""


if __name__ == "__main__":
    cases = (beside_ffmpeg, length)
    arguments = parser(__doc__, [case.__name__ for case in cases]).parse_args()
    bound = {case.__name__: partial(case, arguments.data) for case in cases}
    header = "Clip and effort", "Ours", "Beside it", "Processor time over `fftdnoiz`'s"
    print_table(header, bound, arguments.cases)
