"""The memory budget, planes that stream, and outputs that appear whole."""

import os
import threading
import tracemalloc
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pytest
import tifffile

from denoise_cli.batch import find_sources
from denoise_cli.batch.local import run_locally
from denoise_cli.batch.memory import parse_size
from denoise_cli.batch.outputs import make_plan, plan_in_place
from denoise_cli.batch.process import process
from denoise_cli.batch.settings import Settings
from denoise_cli.batch.treatment import Degrading, Denoising
from denoise_cli.common.workers import Workers
from denoise_cli.denoising import Treated
from denoise_cli.images.atomic import partials_in, remove_if_abandoned, replacing, replacing_folder
from denoise_cli.noise import parse_noise
from denoise_cli.pipeline import pipeline_from_text
from denoise_cli.planning.outcome import Outcome


@dataclass
class Invert:
    """A treatment that calls `during` for each plane."""

    during: object = field(default=lambda: None)
    is_copy = all_bands = False
    bytes_per_sample, lossy_warning, reach, text = 96, None, 0, "invert"

    def treat(self, source, part, dtype, workers):
        for index, image in zip(part.indices, source.planes(part.indices), strict=True):
            self.during()
            yield Treated(index, image, Outcome(~image.colour))


def run(folder, work, budget=1 << 40):
    results = []
    plan = make_plan(find_sources([folder]).sources, str(folder / "out"))
    run_locally(plan, Settings(work), lambda _, result: results.append(result), 2, budget)
    return [result.error for result in results]


@pytest.mark.parametrize(
    ("budget", "together"), [(2_000_000, True), (1_999_999, False), (1, False)]
)
def test_files_run_together_only_within_the_budget(tmp_path, budget, together):
    for name in "ab":
        np.save(tmp_path / name, np.zeros((100, 100), np.uint8))
    meeting = threading.Barrier(2, timeout=20 if together else 0.3)
    met = []

    def wait_for_the_other():
        try:
            meeting.wait()
            met.append(True)
        except threading.BrokenBarrierError:
            met.append(False)

    assert run(tmp_path, Invert(wait_for_the_other), budget) == [None, None]
    assert met == [together] * 2


@pytest.mark.parametrize("save", [np.save, tifffile.imwrite])
def test_a_stack_is_never_held_whole(tmp_path, save):
    stack = np.zeros((100, 512, 512), np.uint8)
    save(tmp_path / ("a.npy" if save is np.save else "a.tif"), stack)
    tracemalloc.start()
    errors = run(tmp_path, Invert())
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert errors == [None] and peak < stack.nbytes / 4


@pytest.mark.parametrize(
    "work", [Denoising(pipeline_from_text("none")), Degrading(parse_noise("gaussian:sigma=1"), 0)]
)
def test_a_stack_reports_progress_by_plane(tmp_path, work):
    np.save(tmp_path / "a.npy", np.zeros((4, 20, 20), np.uint8))
    (job,) = make_plan(find_sources([tmp_path]).sources, str(tmp_path / "out"))
    shares = []
    with Workers(1) as workers:
        process(job, Settings(work), workers.reporting(shares.append))
    assert shares == [0.25] * 4


def test_a_fault_in_one_file_spares_the_others(tmp_path):
    np.save(tmp_path / "a", np.zeros((9, 9), np.float32))
    np.save(tmp_path / "b", np.zeros((9, 9), np.uint8))
    (error,) = filter(None, run(tmp_path, Invert()))
    assert "a.npy: unexpected TypeError" in error
    assert [path.name for path in (tmp_path / "out").iterdir()] == ["b.npy"]


def test_a_repeated_job_does_not_filter_in_place_twice(tmp_path):
    np.save(tmp_path / "a.npy", np.zeros((9, 9), np.uint8))
    (job,) = plan_in_place(find_sources([tmp_path]).sources)
    with Workers(1) as workers:
        first, second = (process(job, Settings(Invert()), workers) for _ in range(2))
    assert first.error is None and "changed since" in second.error
    assert np.load(tmp_path / "a.npy").min() == 255


def test_only_abandoned_partial_files_are_removed(tmp_path):
    (tmp_path / ".denoise-old.partial").write_bytes(b"left by a kill")
    for name in ("killed.partial/new", "swapping.partial/new", "swapping.partial/old"):
        (tmp_path / f".denoise-{name}").mkdir(parents=True)
    with replacing(tmp_path / "a") as stream, replacing_folder(tmp_path / "b"):
        stream.write(b"still being written")
        stream.flush()
        for lock in tmp_path.glob("*/lock"):
            os.utime(lock, (0, 0))
        for partial in partials_in(tmp_path):
            remove_if_abandoned(partial)
    assert {path.name for path in tmp_path.iterdir()} == {"a", "b", ".denoise-swapping.partial"}


def test_sizes():
    assert [parse_size(text) for text in ("500M", "1.5 gb", "2GiB")] == [
        500 << 20,
        3 << 29,
        2 << 30,
    ]


def test_an_input_is_closed_before_it_is_replaced(tmp_path, monkeypatch):
    np.save(tmp_path / "a.npy", np.zeros((9, 9), np.uint8))
    (job,) = plan_in_place(find_sources([tmp_path]).sources)
    file, replace, closed = job.source.open(), Path.replace, []
    monkeypatch.setattr(
        Path, "replace", lambda *paths: (closed.append(file.stream.closed), replace(*paths))
    )
    with Workers(1) as workers:
        process(job, Settings(Invert()), workers, file)
    assert closed == [True]


def test_progress_moves_within_one_picture(tmp_path, monkeypatch):
    monkeypatch.setattr("denoise_cli.pipeline.tile_chain._LARGEST_SIDE", 160)
    np.save(tmp_path / "a.npy", np.random.default_rng(0).normal(100, 9, (300, 300)))
    (job,) = make_plan(find_sources([tmp_path]).sources, str(tmp_path / "out"))
    shares = []
    with Workers(1) as workers:
        process(
            job, Settings(Denoising(pipeline_from_text("auto"))), workers.reporting(shares.append)
        )
    assert sum(shares) == pytest.approx(1) and max(shares) < 0.3
