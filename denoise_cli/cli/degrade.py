"""`denoise degrade`: add noise to files and folders, reproducibly."""

from typing import Annotated

import typer

from denoise_cli.cli import batch_options as shared
from denoise_cli.cli.options import Arrays, Inputs, option

EXAMPLES = """
denoise degrade a.png -o noisy.png -n gaussian:sigma=15
denoise degrade clean/ -n poisson:gain=2 -n salt-pepper:amount=0.02 --seed 1
denoise degrade a.png -n gaussian:sigma=25 --to tiff --dtype float32  # no clip
"""

Noises = Annotated[
    list[str], option("Noise", "--noise -n", "NOISE", "NAME[:KEY=VALUE,...]; repeat to add more.")
]
Seed = Annotated[int, option("Noise", "--seed", "N", "The same seed, the same noise.")]


def degrade(
    inputs: Inputs,
    noises: Noises,
    seed: Seed = 0,
    arrays: Arrays = None,
    output: shared.Output = None,
    to: shared.To = None,
    dtype: shared.Dtype = None,
    quality: shared.Quality = None,
    compression: shared.Compression = None,
    in_place: shared.InPlace = False,
    overwrite: shared.Overwrite = False,
    keep_dates: shared.KeepDates = False,
    all_bands: shared.AllBands = False,
    recursive: shared.Recursive = False,
    videos: shared.Videos = False,
    skip_existing: shared.SkipExisting = False,
    dry_run: shared.DryRun = False,
    jobs: shared.Jobs = None,
    memory: shared.Memory = None,
    max_pixels: shared.MaxPixels = None,
    scheduler: shared.Scheduler = None,
    json: shared.Json = False,
    quiet: shared.Quiet = False,
) -> None:
    """Add noise to images.

    Results go to degraded/ unless -o says otherwise. Levels are in the image's own grey levels.
    """
    from denoise_cli.batch.treatment import Degrading
    from denoise_cli.cli.batch import Batch, Options
    from denoise_cli.noise import parse_noise

    options = Options.among(locals())
    batch = Batch(options, Degrading(parse_noise(noises), seed, all_bands), "degraded")
    raise typer.Exit(batch.run("Adding noise"))
