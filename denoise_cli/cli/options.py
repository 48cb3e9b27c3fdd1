"""Arguments and options that several commands share."""

from enum import StrEnum
from typing import Annotated, Any

import typer

MAX_JOBS = 1024


class TableFormat(StrEnum):
    table = "table"
    csv = "csv"
    json = "json"
    markdown = "markdown"
    latex = "latex"


def option(group: str, names: str, metavar: str | None, help: str, **settings: Any) -> Any:
    return typer.Option(
        *names.split(), metavar=metavar, help=help, rich_help_panel=group, **settings
    )


Inputs = Annotated[
    list[str],
    typer.Argument(metavar="INPUT...", help="Files, folders, globs, or - for standard input."),
]
Recursive = Annotated[bool, typer.Option("--recursive", "-r", help="Descend into subfolders.")]
Jobs = Annotated[
    int | None,
    typer.Option(
        "--jobs", "-j", metavar="N", min=1, max=MAX_JOBS, help="Cores to use (default: all)."
    ),
]
Quiet = Annotated[bool, typer.Option("--quiet", "-q", help="Print only warnings and errors.")]
Format = Annotated[
    TableFormat,
    typer.Option("--format", metavar="FORMAT", help="table, csv, json, markdown or latex."),
]
Nodata = Annotated[
    float | None, option("Reading", "--nodata", "VALUE", "Samples of this value are missing.")
]
GrainIsNoise = Annotated[
    bool, option("Filtering", "--grain-is-noise", None, "None of the picture's grain is detail.")
]
Arrays = Annotated[
    list[str] | None,
    option(
        "Reading", "--array --dataset", "NAME", "The extension, dataset or layer to take; or all."
    ),
]
Mosaic = Annotated[
    bool | None,
    option(
        "Reading", "--mosaic/--no-mosaic", None, "State or deny a Bayer mosaic (default: look)."
    ),
]
MosaicPeriod = Annotated[
    int | None,
    option("Reading", "--mosaic-period", "N", "4 for quad-Bayer, 6 for X-Trans.", min=2, max=8),
]


def _checked_axes(text: str | None) -> str | None:
    if text is None:
        return None
    from denoise_cli.images.axes import checked_axes

    return checked_axes(text)


Axes = Annotated[
    str | None,
    option(
        "Reading",
        "--axes",
        "AXES",
        "A stack's axes, such as TCYX, or TC2YX with a size.",
        callback=_checked_axes,
    ),
]
Seed = Annotated[
    int, typer.Option("--seed", metavar="N", help="The same seed gives the same noise.")
]
Videos = Annotated[bool, typer.Option("--videos", help="Take a folder's videos too.")]
