"""Everything that `compare -o` writes."""

import io
import json
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from denoise_cli.batch import Source
from denoise_cli.batch.receipts import Claim
from denoise_cli.batch.safety import Inputs
from denoise_cli.errors import ImageError, UsageError
from denoise_cli.images import FORMATS, Encoding, Header, Image, Space, Stack, write_planes
from denoise_cli.images.access import Access
from denoise_cli.images.atomic import replacing
from denoise_cli.images.contents import Target, UnsupportedError
from denoise_cli.images.image import ALPHA
from denoise_cli.study.experiments.claims import claims_grid, verdicts
from denoise_cli.study.experiments.experiment import Experiment, Measurement
from denoise_cli.study.experiments.noising import Trial
from denoise_cli.study.report.gallery import Gallery
from denoise_cli.study.report.page import render_page, versions
from denoise_cli.study.report.plots import error_plots, sweep_plots
from denoise_cli.study.tables.formats import as_csv, as_json, as_latex, as_markdown, csv_lines
from denoise_cli.study.tables.panels import Measured, flat_rows, panels
from denoise_cli.study.tables.terminal import print_grids

FORMAT = 1
_ALWAYS_WRITTEN = (
    *("results.csv", "results.json", "tables.txt", "tables.md", "tables.tex"),
    *("run.json", "report.html"),
)
_DEVICE = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\.|$)", re.IGNORECASE)


class FileNames:
    """Labels as names that a shell, Make and every file system accept. No two are alike."""

    def __init__(self, *reserved: str) -> None:
        self._names: dict[str, str] = {}
        self._taken = set(reserved)

    def of(self, label: str) -> str:
        if label not in self._names:
            plain = re.sub(r"(?:[^\w.-]|\.\.)+", "_", label)[:60].strip("._-") or "unnamed"
            name = plain = f"_{plain}" if _DEVICE.match(plain) else plain
            count = 1
            while name.casefold() in self._taken:
                count += 1
                name = f"{plain}_{count}"
            self._taken.add(name.casefold())
            self._names[label] = name
        return self._names[label]


class ResultsFolder:
    """The runner's `Keeper`. Nothing is written before the first trial."""

    def __init__(self, path: Path, experiment: Experiment, overwrites: bool = False) -> None:
        sources = [each for s in experiment.subjects for each in (s.clean, s.other) if each]
        _check(path, sources)
        self.path, self.experiment, self._overwrites = path, experiment, overwrites
        self._access = Access.common_to(each.access(path / "report.html") for each in sources)
        try:
            for name in _ALWAYS_WRITTEN:
                self._claimed(path / name)
        except ImageError as error:
            raise UsageError(str(error)) from None
        self._gallery = Gallery(experiment)
        self._images, self._noises = FileNames(), FileNames("clean.png", "clean.tif", "judge.tif")
        self._filters = FileNames("noisy", "sheet", "profile")
        self._folder = path

    def begin(self, trial: Trial) -> None:
        name = trial.subject.name
        folder = self.path / "images" / self._images.of(name)
        if folder != self._folder.parent:
            self._write_planes(folder, trial.reference_name, trial.clean)
        self._folder = folder / self._noises.of(trial.noise.label)
        self._write_planes(self._folder, "noisy", trial.noisy)
        self._gallery.begin(trial)

    def add(self, measurement: Measurement, result: Sequence[Image]) -> None:
        self._write_planes(self._folder, self._filters.of(measurement.case.label), result)
        self._gallery.add(measurement, result)

    def end(self) -> None:
        for name, content in self._gallery.end().items():
            self._write(self._folder / name, content)

    def finish(self, measured: Measured, command: str, problems: Sequence[str]) -> Path:
        """Write the tables, and last of all the report, which Make can take for the whole."""
        experiment, shown = self.experiment, panels(self.experiment.layout(), measured)
        rows, grids = flat_rows(experiment, measured), [panel.grid() for panel in shown]
        judged = verdicts(experiment, measured)
        grids += [claims_grid(judged)] if judged else []
        plain = io.StringIO()
        print_grids(grids, plain)
        settings = {key: getattr(experiment, key) for key in ("seed", "blind", "dtype", "clip")}
        record = {"format": FORMAT, "command": command, **settings, "versions": versions()}
        files = {
            "results.csv": as_csv(rows),
            "results.json": as_json(rows),
            "tables.txt": plain.getvalue(),
            "tables.md": as_markdown(grids),
            "tables.tex": as_latex(grids),
            "run.json": json.dumps(record | {"problems": problems}, indent=2) + "\n",
        }
        if judged:
            files["claims.csv"] = as_csv([verdict.row() for verdict in judged])
        names = FileNames()
        for panel in shown:
            alone = sum(other.table is panel.table for other in shown) == 1
            label = panel.table.name if alone else f"{panel.table.name} {panel.subtitle}"
            files[f"tables/{names.of(label or panel.subtitle)}.csv"] = csv_lines(panel.lines())
        for name, text in files.items():
            self._write(self.path / name, text.encode())
        told = any(noise.text for noise in experiment.noises) and not experiment.blind
        page = render_page(
            title=experiment.title or "Filter comparison",
            paragraphs=[experiment.description, experiment.source],
            viewer=self._gallery.viewer,
            grids=grids[: len(shown)],
            claims=grids[-1] if judged else None,
            plots=(error_plots(experiment, measured) if experiment.has_clean else [])
            + sweep_plots(shown),
            problems=problems,
            facts={
                "Command": command,
                "Seed": experiment.seed,
                "Noise level": "told to each filter" if told else "not told to the filters",
            },
        )
        self._write(self.path / "report.html", page)
        return self.path / "report.html"

    def _claimed(self, path: Path) -> Claim:
        # A study is run again with other images and filters, so any comparison's file is ours.
        claim = Claim(path, ["compare"], self._overwrites)
        claim.check()
        return claim

    def _write(self, path: Path, content: bytes) -> None:
        with replacing(path, self._access, self._claimed(path).sign) as stream:
            stream.write(content)

    def _write_planes(self, folder: Path, name: str, planes: Sequence[Image]) -> None:
        """Without loss: as PNG if that can hold it, else as TIFF."""
        first = planes[0]
        plain = first.space in (Space.GREY, Space.RGB) and first.extras in ((), (ALPHA,))
        plain &= first.pixels.dtype.name in ("uint8", "uint16") and len(planes) == 1
        is_png = plain and first.nodata is None and first.white is None
        path = folder / f"{name}.{'png' if is_png else 'tif'}"
        headers = [
            Header(p.pixels.shape[0], p.pixels.shape[1], p.channels, p.pixels.itemsize)
            for p in planes
        ]
        # The source's own encoding may be lossy, and its private blocks may describe other planes.
        fresh = (
            replace(p, metadata=replace(p.metadata, storage=None, lossy=False, blocks=()))
            for p in planes
        )
        try:
            with replacing(path, self._access, self._claimed(path).sign) as stream:
                target = Target(stream, path.name, headers, Stack(), Encoding(None, None))
                write_planes(fresh, FORMATS["png" if is_png else "tiff"], target)
        except UnsupportedError as error:
            raise ImageError(f"{path}: {error}") from None


def _check(path: Path, sources: Sequence[Source]) -> None:
    nearest = next(
        place for place in (path, *path.parents) if place.exists() or place == place.parent
    )
    if str(path) == "-" or not nearest.is_dir():
        raise UsageError(
            f"{nearest if nearest.is_file() else path}: not a folder; give -o a folder"
        )
    images = (path / "images").resolve()
    Inputs(sources).check_outside(path / "images", str(path))
    for source in sources:
        inside = source.path.resolve().parent
        if inside != images and inside.is_relative_to(images):
            raise UsageError(f"{source.path}: -o {path} might replace it; choose another folder")
