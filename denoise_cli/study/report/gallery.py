"""A comparison's pictures: the viewer's scenes, and each trial's contact sheet and profiles."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from denoise_cli.common.samples import Array
from denoise_cli.images import Image, Space, as_displayed
from denoise_cli.images.display import upright
from denoise_cli.study.experiments.experiment import Experiment, Measurement
from denoise_cli.study.experiments.noising import Trial
from denoise_cli.study.report.framing import Framing, behind_alpha, data_uri
from denoise_cli.study.report.plots import line_profiles
from denoise_cli.study.report.sheet import contact_sheet
from denoise_cli.study.report.viewer import (
    SAMPLE_BUDGET,
    Shown,
    Viewer,
    pictures_needed,
    planes_to_show,
    reach_of,
)
from denoise_cli.study.tables.grid import number_format

MOST_PROFILES = 24


class Gallery:
    def __init__(self, experiment: Experiment) -> None:
        self.viewer = Viewer()
        self._row, self._contender = experiment.profile, experiment.contender
        plan = experiment.plan()
        self._results = len(plan)
        self._trials = len({(case.image, case.noise) for case in plan})

    def begin(self, trial: Trial) -> None:
        self._trial, self._plane = trial, len(trial.clean) // 2
        shown = as_displayed(trial.clean[self._plane])
        each = pictures_needed(shown, trial.noisy[0]) - 1
        samples = SAMPLE_BUDGET // (2 * self._trials + each * self._results)
        self._sheet_framing = Framing.of(shown.colour, shown.nodata)
        self._names = {
            at: name
            for at, name in planes_to_show(len(trial.clean), samples).items()
            if trial.clean[at].pixels.shape == trial.clean[self._plane].pixels.shape
        }
        self._framing = Framing.of(shown.colour, shown.nodata, samples // len(self._names))
        if len(trial.clean) > len(self._names) == 1:
            self._framing = self._framing.noting(f"plane {self._plane} of 0-{len(trial.clean) - 1}")
        clean, noisy = (
            self._displayed(trial.truth[self._plane], self._plane),
            self._levels(trial.noisy),
        )
        self._tiles: list[tuple[str, str, Array]] = []
        self._lines: dict[str, Array] = {}
        self._clean_line = self._line(clean)
        self._tiles.append((trial.reference_name, "", self._sheet_framing.crop(clean)))
        self._keep("noisy", _caption(trial, trial.noisy_score.rms, trial.noisy_score.psnr), noisy)
        self._noisy, framed = self._framing.crop(noisy), self._framing.crop(clean)
        noise = self._noisy - framed
        self._reach = reach_of(noise) if np.nan_to_num(noise).any() else None
        self._scene, self._least_rms = None, np.inf
        if self.viewer.has_room:
            self._scene = self.viewer.add_scene(trial.subject.name, trial.noise.label)
        else:
            self.viewer.left_out += 1

    def add(self, measurement: Measurement, result: Sequence[Image]) -> None:
        label, distance, judge = measurement.case.label, measurement.distance, self._trial.judge
        caption = _caption(self._trial, distance, measurement.figures.get("psnr", np.nan))
        levels = self._levels(result)
        if measurement.filter_text != "none":
            self._keep(label, caption, levels)
        if self._scene:
            after = self._framing.crop(levels)
            # One contrast for all the filters, so that what they removed can be compared.
            reach = self._reach or reach_of(self._noisy - after)
            planes = [self._shown(at, name, result[at]) for at, name in self._names.items()]
            self.viewer.add_item(label, caption, self._framing, planes, reach)
            is_ranked = not judge or judge.can_rank(self._contender(measurement.case).pipeline)
            if is_ranked and distance < self._least_rms:
                self._least_rms, self._scene["best"] = distance, len(self._scene["items"]) - 1

    def end(self) -> dict[str, bytes]:
        """The trial's figures, by file name."""
        title = f"{self._trial.subject.name}, {self._trial.noise.label}"
        note = self._sheet_framing.note
        figures = {"sheet.png": contact_sheet(f"{title} ({note})" if note else title, self._tiles)}
        if self._row is not None:
            row, line = self._clean_line
            lines = dict(list(self._lines.items())[:MOST_PROFILES])
            title += f": levels along row {row}; {self._trial.reference_name} is grey"
            drawn = line_profiles(title, line, lines)
            figures["profile.png"] = drawn
            if self._scene:
                self._scene["profile"] = self.viewer.counted(data_uri(drawn))
        return figures

    def _shown(self, plane: int, name: str, result: Image) -> Shown:
        trial = self._trial
        each = [trial.levels(trial.noisy[plane]), trial.levels(result), trial.truth[plane]]
        each = each[:2] if trial.judge else each
        return Shown(name, *(self._framing.crop(self._displayed(levels, plane)) for levels in each))

    def _levels(self, planes: Sequence[Image]) -> Array:
        return self._displayed(self._trial.levels(planes[self._plane]), self._plane)

    def _displayed(self, levels: Array, plane: int) -> Array:
        """Values in a clean plane's levels, as a viewer would show that plane."""
        clean = self._trial.clean[plane]
        if clean.space is Space.INVERTED:
            levels = np.float64(sum(clean.limits or (0, 1))) - levels
        return upright(replace(clean, pixels=behind_alpha(levels, clean))).pixels

    def _keep(self, label: str, caption: str, levels: Array) -> None:
        self._tiles.append((label, caption, self._sheet_framing.crop(levels)))
        self._lines[label] = self._line(levels)[1]

    def _line(self, levels: Array) -> tuple[int, Array]:
        row = min(self._row or 0, len(levels) - 1)
        return row, np.atleast_3d(levels)[row].mean(axis=-1)


def _caption(trial: Trial, rms: float, psnr: float) -> str:
    if trial.judge:
        return f"distance {rms:{number_format([rms])}}"
    return f"RMS {rms:{number_format([rms])}}, PSNR {psnr:.2f} dB"
