"""`denoise run`: remove noise from files and folders."""

import math
from dataclasses import replace
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from denoise_cli.cli import batch_options as shared
from denoise_cli.cli import console
from denoise_cli.cli.options import (
    Arrays,
    Axes,
    GrainIsNoise,
    Mosaic,
    MosaicPeriod,
    Nodata,
    option,
)
from denoise_cli.cli.plugins import load_plugins, plugin_option
from denoise_cli.errors import UsageError

if TYPE_CHECKING:
    from denoise_cli.noise.model.map import NoiseMap
    from denoise_cli.pipeline import Pipeline

EXAMPLES = """
denoise run scans/ -r -o clean/           # finds the noise, picks the method
denoise run a.png -o b.png -f localized-variance:window=7 --sigma 15
"""


class Effort(StrEnum):
    fast = "fast"
    balanced = "balanced"
    best = "best"


class Planes(StrEnum):
    together = "together"
    apart = "apart"


class HotPixels(StrEnum):
    proven = "proven"
    all = "all"
    none = "none"


def _filter_names(incomplete: str) -> list[str]:
    from denoise_cli.filters import FILTERS

    return [name for name in FILTERS if name.startswith(incomplete)]


Filters = Annotated[
    list[str] | None,
    option(
        "Filtering",
        "--filter -f",
        "FILTER",
        "NAME[:KEY=VALUE,...]; repeat to chain (default: auto).",
        autocompletion=_filter_names,
    ),
]
Config = Annotated[
    str | None, option("Filtering", "--config -c", "CONFIG", "A TOML pipeline, or a shipped one.")
]
Noises = Annotated[
    list[str] | None,
    option("Filtering", "--noise -n", "NOISE", "The noise that is there (default: estimated)."),
]
NoiseMapOption = Annotated[
    Path | None, option("Filtering", "--noise-map", "FILE", "The noise as a picture of its sd.")
]
Sigma = Annotated[
    float | None, option("Filtering", "--sigma", "S", "Short for -n gaussian:sigma=S.")
]
EffortOption = Annotated[
    Effort | None, option("Filtering", "--effort", "E", "fast, balanced or best.")
]
Strength = Annotated[
    float | None, option("Filtering", "--strength", "X", "Above 1 smooths more, below 1 less.")
]
Chroma = Annotated[
    float | None, option("Filtering", "--chroma", "X", "A strength of its own for colour.")
]
NoLearned = Annotated[
    bool, option("Filtering", "--no-learned", None, "Denoise with bm3d, not a trained network.")
]
HotPixelsOption = Annotated[
    HotPixels | None,
    option("Filtering", "--hot-pixels", "WHICH", "Repair: proven (default), all or none."),
]
PlanesOption = Annotated[
    Planes | None,
    option("Filtering", "--planes", "HOW", "A stack's planes: together (default) or apart."),
]
InSequence = Annotated[
    bool, option("Reading", "--sequence", None, "A folder's numbered files are one stack.")
]
Merge = Annotated[
    bool, option("Reading", "--merge", None, "Make one picture from many shots of a scene.")
]
Reference = Annotated[
    str | None,
    option("Reading", "--reference", "SHOT", "The one to merge on to (default: the first)."),
]
Dark = Annotated[
    str | None,
    option("Reading", "--dark", "FILE", "A dark frame, or a folder of them, to subtract."),
]
SaveConfig = Annotated[
    Path | None,
    option("Output", "--save-config", "FILE", "Write what ran, for one input, as TOML."),
]
Report = Annotated[
    Path | None, option("Output", "--report", "FILE", "Also write a before/after HTML page.")
]


def run(
    inputs: Annotated[list[str], typer.Argument(metavar="INPUT...")],
    filters: Filters = None,
    config: Config = None,
    plugins: Annotated[list[Path] | None, plugin_option("Filtering")] = None,
    noises: Noises = None,
    sigma: Sigma = None,
    noise_map: NoiseMapOption = None,
    grain_is_noise: GrainIsNoise = False,
    effort: EffortOption = None,
    strength: Strength = None,
    chroma: Chroma = None,
    no_learned: NoLearned = False,
    hot_pixels: HotPixelsOption = None,
    planes: PlanesOption = None,
    axes: Axes = None,
    arrays: Arrays = None,
    sequence: InSequence = False,
    merge: Merge = False,
    reference: Reference = None,
    dark: Dark = None,
    nodata: Nodata = None,
    mosaic: Mosaic = None,
    mosaic_period: MosaicPeriod = None,
    output: shared.Output = None,
    to: shared.To = None,
    dtype: shared.Dtype = None,
    quality: shared.Quality = None,
    compression: shared.Compression = None,
    in_place: shared.InPlace = False,
    overwrite: shared.Overwrite = False,
    keep_dates: shared.KeepDates = False,
    all_bands: shared.AllBands = False,
    report: Report = None,
    save_config: SaveConfig = None,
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
    """Remove noise from files, folders, globs or -. Results go to denoised/."""
    from denoise_cli.batch.treatment import Denoising
    from denoise_cli.cli.batch import Batch, Options
    from denoise_cli.pipeline.steps import stated_period
    from denoise_cli.planning.request import with_noise_map, with_planes_apart

    options = Options.among(locals())
    if plugins and scheduler:
        raise UsageError("cannot combine --plugin and --scheduler; install it on each worker")
    load_plugins(plugins)
    pipeline = _pipeline(
        *(filters, config, noises, sigma),
        effort=effort and effort.value,
        strength=strength,
        chroma=chroma,
        hot_pixels=hot_pixels and hot_pixels.value,
        learned=False if no_learned else None,
    )
    pipeline = replace(pipeline, all_bands=all_bands)
    if nodata is not None and not math.isnan(nodata):  # NaN is always missing
        pipeline = replace(pipeline, nodata=nodata)
    if period := stated_period(mosaic, mosaic_period):
        pipeline = replace(pipeline, period=period)
    if grain_is_noise:
        if noises or sigma is not None or noise_map:
            raise UsageError("cannot combine --grain-is-noise and a stated noise; keep one")
        pipeline = replace(pipeline, grain_is_noise=True)
    if planes is Planes.apart:
        pipeline = with_planes_apart(pipeline)
    if noise_map is not None:
        if noises or sigma is not None or save_config:
            raise UsageError(
                "cannot combine --noise-map and -n, --sigma or --save-config; keep one"
            )
        pipeline = with_noise_map(pipeline, _noise_map_in(noise_map))
    batch = Batch(options, Denoising(pipeline), "denoised")
    if save_config is not None:
        from denoise_cli.cli.save_config import save_config_of

        save_config_of(batch, pipeline, save_config)
    if not quiet:
        console.say_when_compiling()
    if report is None:
        raise typer.Exit(batch.run("Denoising"))

    from denoise_cli.cli.batch_report import run_with_report

    raise typer.Exit(run_with_report(batch, report))


def _noise_map_in(path: Path) -> "NoiseMap":
    from denoise_cli.images import read_image
    from denoise_cli.noise.model.map import NoiseMap

    image = read_image(path)
    try:
        return NoiseMap.of(image.facts.rescale.applied(image.colour))
    except UsageError as error:
        raise UsageError(f"{path}: {error}") from None


def _pipeline(
    filters: list[str] | None,
    config: str | None,
    noises: list[str] | None,
    sigma: float | None,
    **settings: object,
) -> "Pipeline":
    from denoise_cli.noise import parse_noise
    from denoise_cli.pipeline import load_pipeline, pipeline_from_text
    from denoise_cli.planning.request import with_flags

    if sigma is not None and noises:
        raise UsageError(f"cannot combine --sigma and -n; write -n gaussian:sigma={sigma:g}")
    if sigma is not None:
        noises = [f"gaussian:sigma={sigma!r}".replace("e+", "e")]
    pipeline = pipeline_from_text(filters or ["auto"]) if config is None else load_pipeline(config)
    if filters:
        pipeline = replace(pipeline, steps=pipeline_from_text(filters).steps)
    if noises:
        pipeline = replace(pipeline, noise=parse_noise(noises).model())
    return with_flags(pipeline, **settings)
