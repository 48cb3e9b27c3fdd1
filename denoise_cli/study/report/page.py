"""One self-contained HTML page, and the record of what made it."""

import platform
from collections.abc import Mapping, Sequence
from importlib.metadata import version
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from denoise_cli.common.plain_text import one_line
from denoise_cli.study.report.viewer import Viewer
from denoise_cli.study.tables.grid import Grid
from denoise_cli.version import __version__, weights_hash


def versions() -> dict[str, str]:
    libraries = {
        name: version(name) for name in ("numpy", "scipy", "numba", "pywavelets", "onnxruntime")
    }
    ours = {"denoise": __version__, "weights": weights_hash()}
    return {**ours, "python": platform.python_version(), **libraries}


def render_page(
    *,
    title: str,
    paragraphs: Sequence[str],
    viewer: Viewer,
    grids: Sequence[Grid],
    facts: Mapping[str, Any],
    claims: Grid | None = None,
    plots: Sequence[tuple[str, str]] = (),
    problems: Sequence[str] = (),
) -> bytes:
    """`plots` are descriptions with data URIs. Everything else is shown as plain text."""
    environment = Environment(
        loader=PackageLoader(__package__),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: one_line(value) if type(value) is str else value,
    )
    listed = ", ".join(f"{name} {number}" for name, number in versions().items())
    page = environment.get_template("page.html").render(
        title=title,
        paragraphs=list(filter(None, paragraphs)),
        viewer=viewer.data(),
        grids=grids,
        claims=claims,
        plots=plots,
        problems=problems,
        facts={**facts, "Versions": listed},
    )
    return page.encode()
