"""The parts of `low-rank` and `bm4d`, their blocks, and the noise of repeats."""

import gc
import tracemalloc

import numpy as np
import pytest
from cube_scenes import cells, gain, rician, tissue, volume
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scenes import rms, sample
from scipy import ndimage

from denoise_cli import UsageError, degrade, denoise, estimate_noise
from denoise_cli.batch import find_sources
from denoise_cli.batch.outputs import make_plan
from denoise_cli.batch.process import process
from denoise_cli.batch.settings import Settings
from denoise_cli.batch.treatment import Denoising
from denoise_cli.common.workers import Workers
from denoise_cli.filters import Context, find_filter
from denoise_cli.filters.parts import frame_store
from denoise_cli.filters.parts.patch_rank import significant_rows
from denoise_cli.filters.parts.register import Motion
from denoise_cli.filters.parts.traces import denoised_traces
from denoise_cli.kernels.cubes import add_cubes, gather_cubes, match_cubes
from denoise_cli.noise.model.rician import without_floor
from denoise_cli.pipeline import pipeline_from_text
from denoise_cli.planning.choose import best_share

FILTERS = pytest.mark.parametrize("text", ["low-rank", "bm4d"])


def test_the_cube_kernels_against_slow_versions():
    guide = np.random.default_rng(0).random((8, 9, 30), "f4").ravel()
    offsets = np.array(list(np.ndindex(2, 3, 3))) @ (270, 30, 1)
    corners = np.array([3 * 270 + 3 * 30 + 10, 2 * 270 + 4 * 30 + 12])
    rows = np.array([z * 270 + y * 30 - 8 for z in (-1, 0, 1) for y in (-2, 0, 2)])
    match_cubes(guide, corners, offsets, rows, matches := np.empty((2, 5), np.int64))
    for corner, found in zip(corners, matches, strict=True):
        near = (corner + rows[:, None] + np.arange(16)).ravel()
        distances = np.square(guide[near[:, None] + offsets] - guide[corner + offsets]).sum(axis=1)
        assert_array_equal(found, near[np.argsort(distances)[:5]])
    gather_cubes(guide, matches, offsets, cubes := np.empty((5, 2, 18), "f4"))
    places = matches.T[..., None] + offsets
    assert_array_equal(cubes, guide[places])
    trust, taper, sums = np.float32([2, 3]), guide[:18].copy(), np.zeros((len(guide), 2), "f4")
    add_cubes(cubes, matches, offsets, trust, taper, sums)
    weights = np.broadcast_to(trust[:, None] * taper, cubes.shape)
    for own, added in zip(sums.T, (weights * cubes, weights), strict=True):
        assert_allclose(own, np.bincount(places.ravel(), added.ravel(), len(guide)), rtol=1e-5)


@pytest.mark.parametrize("shape", [(40, 300), (300, 40)])
@pytest.mark.parametrize("sizes", [(), (60, 25), (1e6, 25)])
def test_significant_rows_are_the_leading_singular_vectors(shape, sizes):
    rng = np.random.default_rng(0)
    left, right = (np.linalg.qr(rng.normal(size=(n, len(sizes))))[0] for n in shape)
    matrix = (left * sizes @ right.T + rng.normal(size=shape)).astype("f4")
    found, expected = significant_rows(matrix), np.linalg.svd(matrix.astype(float))[2][: len(sizes)]
    assert_allclose(np.abs(found @ expected.T), np.eye(len(sizes)), atol=1e-3)


@pytest.mark.parametrize(("share", "count"), [(1.0, 0), (1.03, 1)])
def test_a_row_counts_from_just_beyond_the_largest_singular_value_of_noise(share, count):
    matrix = np.full((16, 100), share * (4 + 10) / 40, "f4")
    assert len(significant_rows(matrix)) == count


def test_traces_lose_noise_and_keep_a_spike_a_step_and_disorder():
    rng, clean = np.random.default_rng(0), np.zeros((3, 200), "f4")
    clean[0, 70], clean[1, 120:], clean[2] = 7, 6, rng.normal(0, 20, 200)
    result = denoised_traces(noisy := clean + rng.standard_normal(clean.shape, "f4"))
    assert rms((result - clean)[:2]) < 0.35 and rms((result - noisy)[2]) < 0.3
    assert result[0, 70] == noisy[0, 70] and result[1, 120] - result[1, 119] > 4


@pytest.mark.parametrize("signal", [0, 1, 2, 5, 60])
def test_the_rician_floor_is_removed(signal):
    mean = rician(np.full(400_000, 10.0 * signal), 10).mean(keepdims=True)
    assert without_floor(mean, 10)[0] == pytest.approx(10 * signal, abs=0.2 if signal else 1.5)


@pytest.mark.parametrize(("count", "sd"), [(4, 6), (60, 1.5)])
def test_shifts_are_found_to_a_tenth_of_a_pixel(count, sd):
    scene, shifts = 5 * tissue((140, 140), 2), np.random.default_rng(1).normal(0, sd, (count, 2))
    frames = np.stack([ndimage.shift(scene, each)[None, 22:-22, 22:-22] for each in shifts])
    motion = Motion.of(frames + np.random.default_rng(2).normal(0, 2, frames.shape), count)
    assert (motion.shifts - shifts).std(axis=0).max() < 0.1 and not motion.line_offset


@pytest.mark.parametrize("contrast", [0, 3])
@pytest.mark.parametrize("width", [0, 2])
def test_a_still_scene_is_not_moved(contrast, width):
    frames = contrast * tissue((1, 64, 64), width) + np.random.default_rng(1).normal(
        size=(30, 1, 64, 64)
    )
    motion = Motion.of(frames, 30)
    assert not motion.shifts.any() and not motion.line_offset


@given(st.lists(st.floats(-6, 6), min_size=4, max_size=4), st.floats(-5, 5))
def test_a_frame_comes_back_from_the_canvas(shifts, offset):
    motion, frame = (
        Motion(np.reshape(shifts, (2, 2)), offset),
        tissue((1, 31, 40), 1.5).astype("f4"),
    )
    canvas = motion.to_canvas(1, frame)
    assert np.count_nonzero(~np.isnan(canvas)) == frame.size
    assert rms((motion.from_canvas(1, canvas) - frame)[:, 4:-4, 4:-4]) < 0.03


def test_the_best_share_and_its_error():
    truth, first, second, noise = np.random.default_rng(0).normal(size=(4, 10_000))
    share, error = best_share(truth + noise, truth + 0.6 * first, truth + 0.3 * second)
    assert share == pytest.approx(0.8, abs=3 * error) and error == pytest.approx(0.0154, rel=0.4)


@pytest.mark.parametrize(
    ("noise", "sds"),
    [
        ("poisson:gain=3", (3 * np.array([20, 50])) ** 0.5),
        ("poisson:gain=30+gaussian:sigma=5", (30 * np.array([20, 50]) + 25) ** 0.5),
        ("blurred:sigma=8,across=0.8,down=0", [8, 8]),
    ],
)
def test_repeats_give_the_curve_and_the_spectrum(noise, sds):
    model = estimate_noise(degrade(cells(40, 0.85), noise), axes="TYX")
    assert model.sd(np.array([20.0, 50.0])) == pytest.approx(sds, rel=0.1)
    assert bool(model.spectrum) == noise.startswith("blurred")


def test_repeats_show_where_the_noise_is_louder():
    noisy = degrade(cells(20, 0.85, 96), "model:constant=1,field=4/16/4/16")
    field = np.reshape(estimate_noise(noisy, axes="TYX").field, (4, 4))
    assert field[:, -1].mean() / field[:, 0].mean() == pytest.approx(4, rel=0.25)


def test_frames_that_are_stored_twice_do_not_lower_the_noise():
    noisy = degrade(cells(10, 0.85), "gaussian:sigma=10").repeat(2, axis=0)
    assert estimate_noise(noisy, axes="TYX").sd(30.0) == pytest.approx(10, rel=0.1)


@FILTERS
def test_blocks_and_tiles_leave_no_seam(text, monkeypatch):
    clean = cells(96, 0.9, 100) if text == "low-rank" else np.tile(volume(), (3, 2, 2))
    noisy = degrade(clean, "gaussian:sigma=10")
    whole = denoise(noisy, text, 10, axes="TYX")
    monkeypatch.setattr(frame_store, "_TILE_SAMPLES", 1)
    monkeypatch.setattr(frame_store, "_IN_MEMORY", 1000)
    monkeypatch.setattr(find_filter(text), "longest_block", 48)
    parted = denoise(noisy, text, 10, axes="TYX", jobs=3)
    assert_array_equal(parted, denoise(noisy, text, 10, axes="TYX", jobs=1))
    assert gain(noisy, parted, clean) > gain(noisy, whole, clean) - 1.5
    for axis in range(3):
        steps = np.diff(parted - whole, axis=axis)
        sizes = np.sqrt(np.mean(np.moveaxis(steps, axis, 0) ** 2, axis=(1, 2)))
        assert sizes.max() < max(3 * np.median(sizes), 0.5 * rms(whole - clean))


@FILTERS
def test_missing_samples_colours_and_any_units(text):
    clean = np.stack([sample("chelsea")[:40, :40].astype(float)] * 12)
    noisy = degrade(clean, "gaussian:sigma=10")
    noisy[3, 5:9, 5:9] = np.nan
    result = denoise(noisy, text, 10, axes="TYXC")
    assert_array_equal(np.isnan(result), np.isnan(noisy))
    assert np.nanstd(result - clean) < 3.5
    shifted = denoise(noisy * 2.0**-40 + 1e-3, text, 10 * 2.0**-40, axes="TYXC")
    assert np.nanstd((shifted - 1e-3) * 2.0**40 - result) < 0.3


@FILTERS
@pytest.mark.parametrize("shape", [(2, 1, 1), (2, 3, 40), (5, 9, 1), (3, 2, 7, 5)])
def test_stacks_of_any_size(text, shape):
    noisy = np.random.default_rng(0).normal(100, 5, shape)
    for noise in (5, None):
        result = denoise(noisy, text, noise, axes="TZYX" if len(shape) == 4 else "TYX")
        assert np.abs(result - 100).max() < 25


def test_steps_before_and_after_and_a_share():
    noisy = degrade(cells(20, 0.85, 40), "gaussian:sigma=10")
    alone = denoise(noisy, "low-rank", 10, axes="TYX")
    assert_allclose(
        denoise(noisy, "low-rank+median", 10, axes="TYX"), denoise(alone, "median"), atol=1e-3
    )
    blend = denoise(noisy, "low-rank:share=0.25+median", 10, axes="TYX")
    assert_allclose(blend, alone / 4 + 3 / 4 * denoise(noisy, "median"), atol=1e-3)
    after = denoise(noisy, "median+low-rank:noise=(gaussian:sigma=4)", axes="TYX")
    assert_allclose(after, denoise(denoise(noisy, "median"), "low-rank", 4, axes="TYX"), atol=1e-2)


@pytest.mark.parametrize(
    "text", ["low-rank+bm4d", "low-rank:passes=2", "bm4d:domain=log", "median:depth=3+low-rank"]
)
def test_pipelines_that_cannot_stream_are_refused(text):
    with pytest.raises(UsageError, match=r"low-rank|bm4d"):
        pipeline_from_text(text)


def test_memory_does_not_grow_with_the_movie_and_progress_adds_up(tmp_path, monkeypatch):
    monkeypatch.setattr(find_filter("low-rank"), "longest_block", 64)
    peaks, settings = [], Settings(Denoising(pipeline_from_text("low-rank")))
    for count in (128, 128, 1280):  # The first imports what it needs.
        np.save(tmp_path / "a.npy", degrade(cells(count, 0.85, 32), "gaussian:sigma=10"))
        (job,) = make_plan(find_sources([tmp_path]).sources, str(tmp_path / "out"))
        done = [0.0]
        tracemalloc.start()
        with Workers(1) as workers:
            own = workers.reporting(lambda share, done=done: done.append(done.pop() + share))
            assert process(job, settings, own).error is None
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert done[0] == pytest.approx(1)
    assert peaks[2] < 1.3 * peaks[1]


def test_no_frames_arrays_wait_for_the_garbage_collector():
    noisy = degrade(np.stack([sample()[:48, :48]] * 3), "gaussian:sigma=12", axes="TYX")

    def contexts_left():
        denoise(noisy, "learned:depth=3,guard=true", 12, axes="TYX", jobs=1)
        return sum(type(each) is Context for each in gc.get_objects())

    gc.disable()
    try:
        assert contexts_left() == contexts_left()
    finally:
        gc.enable()
