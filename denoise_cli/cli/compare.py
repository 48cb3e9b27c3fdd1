"""`denoise compare`: add noise to clean images, run filters, and tabulate their errors."""

import shlex
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from denoise_cli.cli import console
from denoise_cli.cli.options import Format, Jobs, Quiet, Recursive, TableFormat, option
from denoise_cli.cli.plugins import load_plugins, plugin_option
from denoise_cli.cli.progress import progress_bar

if TYPE_CHECKING:
    from denoise_cli.study.experiments.experiment import Experiment
    from denoise_cli.study.tables.panels import Measured

EXAMPLES = """
denoise compare a.png -n gaussian:sigma=15 -f median -f lee -f cpi+bm3d
denoise compare set/ -n gaussian:sigma=25 --dtype float32 --clip --format csv
denoise compare clean/ --noisy noisy/ -f auto -f nl-means -o results/
denoise compare --noisy scans/ -f lee --sweep window=3:9:2 --save-config a.toml
denoise compare -c rey1985 -o results/rey1985     # then open report.html
denoise compare mine/ -c rey1985 --format latex   # the same, on your images
"""


_WHAT, _HOW, _OUTPUT = "What to compare", "How to measure", "Output"
Images = Annotated[
    list[str] | None,
    typer.Argument(metavar="CLEAN...", help="Files, folders or globs. They replace a config's."),
]
Filters = Annotated[
    list[str] | None,
    option(_WHAT, "--filter -f", "FILTER", "A row; repeat it. a+b is a chain."),
]
Noises = Annotated[
    list[str] | None,
    option(
        _WHAT,
        "--noise -n",
        "NOISE",
        "A noise to add; repeat it (default: Gaussian, 10% of the range).",
    ),
]
Noisy = Annotated[
    str | None,
    option(_WHAT, "--noisy", "PATH", "Real noisy files: of CLEAN, or with no clean image at all."),
]
Sweeps = Annotated[
    list[str] | None,
    option(
        _WHAT, "--sweep", "KEY=VALUES", "A row for each of 3,5,9 or FIRST:LAST:STEP; repeat it."
    ),
]
Config = Annotated[
    str | None,
    option(
        _WHAT,
        "--config -c",
        "CONFIG",
        "An experiment or pipeline: a path, or rey1985, willman1980, yung-lai1996, lecture "
        "or tcm-sde.",
    ),
]
Metrics = Annotated[
    list[str] | None,
    option(
        _HOW,
        "--metric -m",
        "NAME",
        "What to show; repeat it: rank, rms, mse, psnr, ssim, seconds, snr, brightness, "
        "distortion, noise_left, cross_term.",
    ),
]
Seed = Annotated[int | None, option(_HOW, "--seed", "N", "Fixes the noise (default: 0).")]
Blind = Annotated[bool, option(_HOW, "--blind", None, "Make the filters estimate the noise.")]
NoisyType = Annotated[
    str | None,
    option(_HOW, "--dtype", "TYPE", "Of the noisy images; float32 is unclipped."),
]
Clip = Annotated[bool, option(_HOW, "--clip", None, "Clip float results to the clean range.")]
Output = Annotated[
    Path | None,
    option(_OUTPUT, "--output -o", "DIR", "Save report.html, tables and images."),
]
Profile = Annotated[
    int | None,
    option(_OUTPUT, "--profile", "ROW", "Also plot this row of each image.", min=0),
]
Overwrite = Annotated[
    bool, option(_OUTPUT, "--overwrite", None, "Replace files in DIR that denoise did not write.")
]
SaveConfig = Annotated[
    Path | None, option(_OUTPUT, "--save-config", "FILE", "Write the winner, for `denoise run -c`.")
]
DryRun = Annotated[bool, typer.Option("--dry-run", help="Check everything and list the runs.")]


def compare(
    images: Images = None,
    filters: Filters = None,
    noises: Noises = None,
    noisy: Noisy = None,
    sweeps: Sweeps = None,
    plugins: Annotated[list[Path] | None, plugin_option(_WHAT)] = None,
    config: Config = None,
    metrics: Metrics = None,
    seed: Seed = None,
    blind: Blind = False,
    dtype: NoisyType = None,
    clip: Clip = False,
    output: Output = None,
    overwrite: Overwrite = False,
    save_config: SaveConfig = None,
    profile: Profile = None,
    format: Format = TableFormat.table,
    recursive: Recursive = False,
    jobs: Jobs = None,
    dry_run: DryRun = False,
    quiet: Quiet = False,
) -> None:
    """Tabulate filters' errors on clean images, or rank them on noisy ones."""
    from denoise_cli.cli.save_winner import winner_saver
    from denoise_cli.study.experiments.request import Request
    from denoise_cli.study.tables.formats import print_rows

    experiment, problems = Request(
        images=images or (),
        filters=filters or (),
        noises=noises or (),
        metrics=metrics or (),
        config=config,
        noisy=noisy,
        recursive=recursive,
        output=output,
        seed=seed,
        blind=blind,
        dtype=dtype,
        clip=clip,
        profile=profile,
        sweeps=sweeps or (),
        plugins=load_plugins(plugins),
    ).experiment()
    save = winner_saver(experiment, save_config, config, quiet) if save_config else None
    for problem in problems:
        console.fail(problem)
    if dry_run:
        runs = [{"image": c.image, "noise": c.noise, "filter": c.label} for c in experiment.plan()]
        print_rows(runs, format)
    else:
        _run(experiment, problems, output, overwrite, format, jobs, quiet, save)
    if problems:
        raise typer.Exit(1)


def _run(
    experiment: "Experiment",
    problems: list[str],
    output: Path | None,
    overwrite: bool,
    format: TableFormat,
    jobs: int | None,
    quiet: bool,
    save: "Callable[[Measured], None] | None",
) -> None:
    from denoise_cli.common.workers import Workers
    from denoise_cli.study.experiments.claims import claims_grid, verdicts
    from denoise_cli.study.experiments.runner import Runner
    from denoise_cli.study.tables.formats import FLAT_FORMATS, print_rows, print_tables
    from denoise_cli.study.tables.panels import flat_rows, panels

    warned = set()

    def warn(message: str) -> None:
        if message not in warned:
            warned.add(message)
            console.warn(message)

    def fail(message: str) -> None:
        if message not in problems:
            problems.append(message)
            console.fail(message)

    folder = None
    if output is not None:
        from denoise_cli.study.experiments.results_folder import ResultsFolder

        folder = ResultsFolder(output, experiment, overwrite)
    if not quiet:
        console.say_when_compiling()
    total = len(experiment.plan())
    with Workers(jobs) as workers, progress_bar("Comparing", total, quiet) as advance:
        measured = Runner(experiment, workers, warn, fail, advance, folder).run()
    # The files come first, so that a reader who closes the pipe early does not cost them.
    report = None
    if save:
        save(measured)
    if folder and measured:
        report = folder.finish(measured, shlex.join(["denoise", *sys.argv[1:]]), problems)
    if format in FLAT_FORMATS or not measured:
        print_rows(flat_rows(experiment, measured), format)
    else:
        grids = [panel.grid() for panel in panels(experiment.layout(), measured)]
        judged = verdicts(experiment, measured)
        print_tables(grids + ([claims_grid(judged)] if judged else []), format)
    if report and not quiet:
        sys.stdout.flush()
        console.say(f"report: {report}")
