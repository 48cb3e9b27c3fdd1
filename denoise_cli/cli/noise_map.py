"""`estimate --map`: write the estimated noise as a picture of its sd."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from denoise_cli.batch import Source
from denoise_cli.batch.prepared import Prepared
from denoise_cli.batch.safety import Inputs, check_writable
from denoise_cli.denoising import run_pipeline
from denoise_cli.errors import UsageError
from denoise_cli.images import Encoding, Image
from denoise_cli.images.writing import write_picture
from denoise_cli.noise.model.map import sd_map
from denoise_cli.pipeline import pipeline_from_text
from denoise_cli.stacks.channel_noise import estimate_channel
from denoise_cli.stacks.planes import channels_of
from denoise_cli.workers import Workers

_QUICK = "auto:effort=fast,learned=false"
"""The sd depends on the true brightness, for which this filter's result stands in."""


def write_noise_map(
    sources: Sequence[Source],
    path: Path,
    nodata: float | None,
    period: int | None,
    grain_is_noise: bool,
    arrays: Sequence[str],
    jobs: int | None,
) -> None:
    """Of a stack, the map is that of its first channel's middle plane."""
    if len(sources) != 1:
        raise UsageError(f"--map takes one input, not {len(sources)}; name one file")
    Inputs(sources).check(path, f"--map {path}")
    check_writable(path, "--map")
    with sources[0].open(arrays=arrays) as file, Workers(jobs) as workers:
        channel = next(each for each in channels_of(file) if each.planes[0] in file.pictures)
        prepared = Prepared(file, nodata=nodata)
        noise = estimate_channel(prepared, channel, nodata, period, grain_is_noise)
        (image,) = prepared.planes([channel.planes[len(channel.planes) // 2]])
        pipeline = replace(
            pipeline_from_text(_QUICK),
            noise=noise,
            nodata=nodata,
            period=period or image.facts.period,
        )
        done = run_pipeline(
            image.colour, pipeline, workers=workers, nodata=image.nodata, rounded=False
        )
    sds = Image.from_array(sd_map(noise, done.pixels))
    write_picture(path, sds, Encoding(), sources[0].access())
