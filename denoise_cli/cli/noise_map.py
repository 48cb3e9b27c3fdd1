"""`estimate --map`: write the estimated noise as a picture of its sd."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from denoise_cli.batch import Source
from denoise_cli.batch.safety import Inputs, check_writable
from denoise_cli.common.workers import Workers
from denoise_cli.denoising import denoised_picture
from denoise_cli.errors import UsageError
from denoise_cli.images import Encoding, Image
from denoise_cli.images.planes import channels_of
from denoise_cli.images.writing import write_picture
from denoise_cli.noise.model.map import sd_map
from denoise_cli.pipeline import Pipeline, pipeline_from_text
from denoise_cli.pipeline.prepared import Prepared
from denoise_cli.planning.survey import noise_of

_QUICK = "auto:effort=fast,learned=false"
"""The sd depends on the true brightness, for which this filter's result stands in."""


def write_noise_map(
    sources: Sequence[Source],
    path: Path,
    stated: Pipeline,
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
        prepared = Prepared(file, stated)
        noise = noise_of(prepared, channel, stated.period)
        request = replace(stated, steps=pipeline_from_text(_QUICK).steps, noise=noise)
        (working,) = prepared.planes([channel.planes[len(channel.planes) // 2]])
        done = denoised_picture(working, request, workers, "float32")
    sds = Image.from_array(sd_map(noise, done.pixels))
    write_picture(path, sds, Encoding(), sources[0].access())
