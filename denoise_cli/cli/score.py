"""`denoise score`: how far results are from their references."""

import math
from functools import partial
from typing import Annotated, Any

import typer

from denoise_cli.cli import console
from denoise_cli.cli.options import Format, Jobs, Quiet, Recursive, TableFormat, Videos
from denoise_cli.cli.progress import progress_bar
from denoise_cli.errors import ImageError, UsageError

EXAMPLES = """
denoise score denoised/a.png clean/a.png
denoise score denoised/ clean/ -r --format csv > scores.csv
denoise score out.tif truth.tif --peak 4095    # 12 bits in a 16-bit file
denoise run noisy.png -o - | denoise score - clean.png --format json
"""


def score(
    result: Annotated[
        str, typer.Argument(metavar="RESULT", help="A file, a folder, or - for standard input.")
    ],
    reference: Annotated[
        str, typer.Argument(metavar="REFERENCE", help="The clean file, or a folder of them.")
    ],
    format: Format = TableFormat.table,
    peak: Annotated[
        float | None,
        typer.Option(
            metavar="LEVELS", help="Black to white, for PSNR and SSIM (default: the reference's)."
        ),
    ] = None,
    recursive: Recursive = False,
    videos: Videos = False,
    jobs: Jobs = None,
    quiet: Quiet = False,
) -> None:
    """Measure RMS, MSE, PSNR and SSIM against a clean reference.

    Two folders are matched by file name; the suffixes may differ.
    """
    from denoise_cli.common.workers import Workers
    from denoise_cli.study.scoring.file_scores import score_files, score_grid
    from denoise_cli.study.scoring.subjects import find_pairs
    from denoise_cli.study.tables.formats import FLAT_FORMATS, print_rows, print_tables

    if peak is not None and not 0 < peak < math.inf:
        raise UsageError(f"--peak cannot be {peak:g}; give a number above 0")
    pairs = find_pairs(reference, result, recursive, videos=videos)
    rows: list[dict[str, Any]] = []
    warnings: list[str] = []
    with Workers(jobs) as workers, progress_bar("Scoring", len(pairs.found), quiet) as advance:
        started = [
            (
                each,
                workers.submit(partial(score_files, each.other, each.clean, peak, warnings.append)),
            )
            for each in pairs.found
            if each.other
        ]
        for pair, future in started:
            try:
                rows.append({"image": pair.name, **vars(future.result())})
            except ImageError as error:
                pairs.problems.append(str(error))
            advance()
    for warning in dict.fromkeys(warnings):
        console.warn(warning)
    for problem in pairs.problems:
        console.fail(problem)
    if format in FLAT_FORMATS or not rows:
        print_rows(rows, format)
    else:
        print_tables([score_grid(rows)], format)
    if pairs.problems:
        raise typer.Exit(1)
