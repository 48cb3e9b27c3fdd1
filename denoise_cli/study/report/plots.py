"""Error against noise level, time and swept settings; line profiles; and a stack's traces."""

import io
import math
import textwrap
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import cycle
from statistics import fmean
from typing import Any, TypeAlias

import matplotlib
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from denoise_cli.common.plain_text import one_line
from denoise_cli.common.samples import Array
from denoise_cli.study.experiments.experiment import Experiment, Measurement
from denoise_cli.study.report.framing import data_uri
from denoise_cli.study.report.stack_summary import StackSummary
from denoise_cli.study.scoring.measures import METRICS
from denoise_cli.study.tables.panels import Measured, Panel

Series: TypeAlias = Mapping[str, Sequence[tuple[Any, float]]]
Plot: TypeAlias = tuple[str, str]
"""A description and a data URI."""

MAX_SERIES = 12
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#333333")
_MARKERS = "os^DvP"
_STYLE: Any = {
    "text.parse_math": False,
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "grid.color": "#e6e6e6",
    "svg.hashsalt": "denoise",
}


@contextmanager
def _styled() -> Iterator[None]:
    with warnings.catch_warnings(), matplotlib.rc_context():
        matplotlib.rcdefaults()  # a user's text.usetex would run labels as TeX
        matplotlib.rcParams.update(_STYLE)
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        yield


def error_plots(experiment: Experiment, measured: Measured) -> list[Plot]:
    """For each kind of noise, on the images that met the same levels of it."""
    kinds = {noise.label: "+".join(noise.kinds) or noise.label for noise in experiment.noises}
    met: dict[tuple[str, str], dict[str, None]] = {}
    for case in measured:
        met.setdefault((kinds[case.noise], case.image), {})[case.noise] = None
    groups: dict[tuple[str, ...], list[str]] = {}
    for (kind, image), noises in met.items():
        if kind != "none":
            groups.setdefault((kind, *noises), []).append(image)
    plots = []
    for (kind, *labels), images in groups.items():
        chosen = [m for c, m in measured.items() if c.image in images and c.noise in labels]
        plots += _group_plots(kind, images, chosen)
    return plots


def _group_plots(kind: str, images: Sequence[str], chosen: Sequence[Measurement]) -> list[Plot]:
    runs: dict[tuple[str, str], list[Measurement]] = {}
    crowded = len({each.case.label for each in chosen}) > MAX_SERIES
    for each in chosen:
        if each.filter_text != "none" and not (crowded and each.case.sweep):
            runs.setdefault((each.case.label, each.case.noise), []).append(each)
    mixed = len({each.peak for each in chosen}) > 1
    by_level: dict[str, list[tuple[float, float]]] = {}
    by_time: dict[str, dict[str, list[tuple[float, float]]]] = {}
    for (label, noise), found in runs.items():
        if len(found) == len(images):
            unit = [each.peak / 100 if mixed else 1 for each in found]
            error = fmean(m.figures["rms"] / u for m, u in zip(found, unit, strict=True))
            level = fmean(m.noisy_rms / u for m, u in zip(found, unit, strict=True))
            seconds = fmean(each.figures["seconds"] for each in found)
            by_level.setdefault(label, []).append((level, error))
            by_time.setdefault(noise, {})[label] = [(seconds, error)]
    if not by_level:
        return []
    where = images[0] if len(images) == 1 else f"mean of {len(images)} images"
    rms = "RMS error (% of the range)" if mixed else "RMS error"
    busiest = max(by_time, key=lambda noise: len(by_time[noise]))
    plots = []
    ordered = {label: sorted(points) for label, points in by_level.items()}
    # Noises of one size, such as salt and as much pepper, make no series of levels.
    if lines := {label: each for label, each in ordered.items() if each[-1][0] > 1.1 * each[0][0]}:
        title = f"Error against noise level: {kind}, {where}"
        plots.append(_plot(title, lines, f"{rms} of the noisy image", rms))
    title = f"Error against time: {busiest}, {where}"
    return [*plots, _plot(title, by_time[busiest], "seconds per image", rms, timed=True)]


def sweep_plots(panels: Sequence[Panel]) -> list[Plot]:
    """A plot for each table that has a swept setting along its rows or its columns."""
    plots = []
    for panel in panels:
        table = panel.table
        along = next((axis for axis in (table.columns, table.rows) if axis in table.sweep), None)
        if along is None or "metric" not in panel.fixed:
            continue
        across = table.rows if along == table.columns else table.columns
        series: dict[str, list[tuple[str, float]]] = {}
        for place, value in panel.ours().items():
            at = panel.at(place)
            label = f"{across}={at[across]}" if across in table.sweep else at[across]
            series.setdefault(label, []).append((at[along], value))
        title = f"{panel.title} ({panel.subtitle})"
        plots.append(_plot(title, series, along, METRICS[panel.fixed["metric"]].heading))
    return plots


def _plot(title: str, series: Series, x_label: str, y_label: str, timed: bool = False) -> Plot:
    with _styled():
        figure = Figure((5.6, 3.5 + 0.1 * len(series)), layout="constrained")
        axes = figure.subplots()
        style = {"markersize": 7, "linestyle": ""} if timed else {"markersize": 4, "linewidth": 1.3}
        lines = []
        for points, colour, marker in zip(series.values(), cycle(_COLOURS), cycle(_MARKERS)):
            xs, ys = zip(*points, strict=True)
            lines += axes.plot(xs, ys, color=colour, marker=marker, **style)
        times = [x for points in series.values() for x, _ in points] if timed else []
        if times and max(times) <= 20 * min(times):
            axes.set_xlim(0, 1.1 * max(times))
        elif times:
            axes.set_xscale("log")
            low, high = axes.get_xlim()
            axes.xaxis.set_major_locator(LogLocator(subs=(1,) if high > 300 * low else (1, 2, 5)))
            axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:.3g}"))
            axes.xaxis.set_minor_formatter(NullFormatter())
        axes.set(xlabel=one_line(x_label), ylabel=y_label, axisbelow=True)
        axes.grid()
        labels = [_short(label) for label in series]
        figure.legend(lines, labels, loc="outside lower center", ncols=2, frameon=False)
        encoded = io.BytesIO()
        figure.savefig(encoded, format="svg", metadata={"Date": None, "Creator": None})
    return title, data_uri(encoded.getvalue(), "svg+xml")


def line_profiles(title: str, clean: Array, lines: Mapping[str, Array]) -> bytes:
    """A PNG of one row of each image in `lines`, each drawn over the same row of `clean`."""
    columns = min(len(lines), 3)
    rows = math.ceil(len(lines) / columns)
    with _styled():
        width, height = 3.9 * columns + 0.5, 1.9 * rows + 0.6
        figure = Figure((width, height))
        edges = {"left": 0.55 / width, "right": 0.99, "bottom": 0.3 / height}
        figure.subplots_adjust(**edges, top=1 - 0.6 / height, hspace=0.3, wspace=0.06)
        grid = figure.subplots(rows, columns, sharex=True, sharey=True, squeeze=False).flatten()
        for axes, (label, line) in zip(grid, lines.items(), strict=False):
            axes.plot(clean, color="#b5b5b5", linewidth=2, drawstyle="steps-mid")
            axes.plot(line, color=_COLOURS[0], linewidth=0.9, drawstyle="steps-mid")
            axes.set_title(_short(label), fontsize=9, y=1)
        for axes in grid[len(lines) :]:
            axes.set_visible(False)
        figure.suptitle(one_line(title), y=1 - 0.08 / height, fontsize=10)
        encoded = io.BytesIO()
        figure.savefig(encoded, format="png", dpi=96, metadata={"Software": None})
    return encoded.getvalue()


def stack_plot(title: str, summary: StackSummary) -> Plot:
    """The mean result and the mean of what was removed, above the most active pixels' traces."""
    with _styled():
        figure = Figure((7, 3.6 + 1.2 * len(summary.traces)), layout="constrained")
        grid = figure.add_gridspec(2, height_ratios=(3.4, 0.4 + 1.2 * len(summary.traces)))
        above, below = figure.add_subfigure(grid[0]), figure.add_subfigure(grid[1])
        left, right = above.subplots(1, 2)
        reach = 4 * summary.expected or 1
        left.imshow(summary.mean, cmap="gray", interpolation="nearest")
        shown = right.imshow(summary.removed, cmap="RdBu_r", vmin=-reach, vmax=reach)
        above.colorbar(shown, ax=right, shrink=0.8)
        left.set_title("Mean of the result", fontsize=9)
        right.set_title("Mean of what was removed: it should show no shapes", fontsize=9)
        left.set_axis_off()
        right.set_axis_off()
        rows = below.subplots(len(summary.traces), sharex=True, squeeze=False)[:, 0]
        for axes, ((row, column), (before, after)) in zip(
            rows, summary.traces.items(), strict=True
        ):
            axes.plot(summary.frames, before, color="#b5b5b5", linewidth=0.7, label="input")
            axes.plot(summary.frames, after, color=_COLOURS[0], linewidth=1, label="result")
            axes.set_title(f"Row {row}, column {column}", fontsize=8, loc="left", pad=2)
        rows[0].legend(loc="lower right", bbox_to_anchor=(1, 0.9), ncols=2, frameon=False)
        rows[-1].set_xlabel("Frame")
        encoded = io.BytesIO()
        figure.savefig(encoded, format="png", dpi=110, metadata={"Software": None})
    return f"{title}: what was removed, and the most active pixels", data_uri(
        encoded.getvalue(), "png"
    )


def _short(label: str) -> str:
    return textwrap.fill(one_line(label), 38, max_lines=2, placeholder="…")
