"""`denoise filters`: the catalogue, or one entry's parameters."""

import shutil
import textwrap
from itertools import groupby
from typing import Annotated, Any

import typer

from denoise_cli.cli.options import Format, TableFormat
from denoise_cli.cli.plugins import Plugins, load_plugins

EXAMPLES = """
denoise filters
denoise filters localized-variance
denoise filters --noises speckle
denoise filters --format json
"""
_WIDEST = 110


def filters(
    name: Annotated[
        str | None, typer.Argument(metavar="NAME", help="Show this one's parameters and source.")
    ] = None,
    noises: Annotated[bool, typer.Option("--noises", help="The noises that -n takes.")] = False,
    plugins: Plugins = None,
    format: Format = TableFormat.table,
) -> None:
    """List the filters by family, with when to use each."""
    from denoise_cli.study import reference
    from denoise_cli.study.tables.formats import print_rows

    load_plugins(plugins)
    if name is None:
        rows = reference.noise_rows() if noises else reference.filter_rows()
        if format is TableFormat.table:
            _print_catalogue(rows, noises)
        else:
            print_rows(rows, format)
        return
    entry = reference.find_entry(name.strip().lower(), noises)
    if format is TableFormat.table:
        _print_entry(
            reference.entry_row(entry), entry.description(), reference.parameter_rows(entry)
        )
    else:
        print_rows(reference.parameter_rows(entry), format)


def _print_catalogue(rows: list[dict[str, Any]], noises: bool) -> None:
    width = max(len(row["name"]) for row in rows)
    for family, members in groupby(rows, lambda row: row["family"]):
        typer.secho(family, bold=True)
        for row in members:
            _print_wrapped(row["use"], f"  {row['name']:<{width}}  ")
        print()
    command = "denoise filters --noises" if noises else "denoise filters"
    print(f"`{command} NAME` shows its parameters.")


def _print_entry(entry: dict[str, Any], description: str, parameters: list[dict[str, Any]]) -> None:
    typer.secho(f"{entry['name']} ({entry['family'].lower()})", bold=True)
    for paragraph in dict.fromkeys([entry["use"], *description.split("\n\n")]):
        print()
        _print_wrapped(paragraph)
    settings = [f"  {row['name']}={row['default_text']}" for row in parameters]
    if parameters:
        typer.secho("\nParameters and defaults", bold=True)
    for setting, row in zip(settings, parameters, strict=True):
        label = setting.ljust(max(map(len, settings)) + 2)
        _print_wrapped(f"{row['help']} [{row['allowed']}]", label)
    if entry["source"]:
        print()
        _print_wrapped(entry["source"], "Source: ")


def _print_wrapped(text: str, label: str = "") -> None:
    width = max(min(shutil.get_terminal_size((_WIDEST, 0)).columns, _WIDEST), len(label) + 24)
    indents = {"initial_indent": label, "subsequent_indent": " " * len(label)}
    print(textwrap.fill(" ".join(text.split()), width, break_on_hyphens=False, **indents))  # type: ignore[arg-type]
