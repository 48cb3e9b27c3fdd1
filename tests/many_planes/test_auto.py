"""`auto` on stacks of one scene: what it gains, what it chooses, and what it must keep."""

import json

import nibabel
import numpy as np
import pytest
import tifffile
from cube_scenes import cells, diffusion_scan, gain, rician, shaken, tissue, volume
from cubes import moving_scenes
from numpy.testing import assert_array_equal
from scenes import rms, sample
from scipy import ndimage

from denoise_cli import degrade, denoise, estimate_noise, read_image, write_image
from denoise_cli.filters.cubes import LowRank
from denoise_cli.images import open_image
from denoise_cli.planning import stacks
from denoise_cli.planning.choose import Choice

FAST = "auto:effort=fast"
PHOTONS = "poisson:gain=6+gaussian:sigma=3"


@pytest.fixture
def run(cli, tmp_path):
    """The real program's result for a TIFF with these axes, and its JSON row."""

    def through(pixels, axes, *flags):
        tifffile.imwrite(tmp_path / "a.tif", pixels, metadata=axes and {"axes": axes})
        row = json.loads(cli("run", "a.tif", "--json", *flags).stdout)
        return tifffile.imread(tmp_path / "denoised/a.tif", key=slice(None)).reshape(
            pixels.shape
        ), row

    return through


def planned(row):
    return [step["filter"] for step in row["steps"][0]["steps"]]


def test_firing_cells_gain_and_keep_their_rises(run):
    clean = cells(200, decay=0.85)
    result, row = run(noisy := degrade(clean, PHOTONS), "TYX")
    assert planned(row) == ["low-rank"] and "low-rank over all planes" in row["notes"][0]
    assert gain(noisy, result, clean) > 17
    rises = np.diff(clean, axis=0) > 15
    assert np.diff(result, axis=0)[rises].sum() > 0.85 * np.diff(clean, axis=0)[rises].sum()
    assert np.abs(np.mean(noisy - result, axis=(0, 1))).max() < 0.5


def test_a_weak_spike_keeps_its_height_and_stays_one_frame_long():
    y, x = np.mgrid[:48, :48]
    cell, frames = np.hypot(y - 20, x - 26) < 7, np.arange(5, 60, 12)
    clean = np.stack([100 + 200.0 * cell] * 60)
    clean[frames] += 10 * cell
    noisy = degrade(clean, "poisson:gain=1")
    before, after = (
        (each - clean[0])[:, cell].mean(axis=1) for each in (noisy, denoise(noisy, axes="TYX"))
    )
    assert after[frames].mean() > 0.8 * before[frames].mean()
    assert abs(after[[*frames - 1, *frames + 1]].mean()) < 1


def test_a_flash_too_small_to_be_a_component_stays():
    clean = np.stack([sample()[:64, :64].astype("f4")] * 60)
    clean[30, 20, 20] += 90
    clean[40, 40:43, 40:43] += 35
    result = denoise(degrade(clean, "gaussian:sigma=10"), "low-rank", axes="TYX") - clean[0]
    assert result[30, 20, 20] > 60 and result[40, 40:43, 40:43].mean() > 0.7 * 35


def test_a_shaking_scene_is_registered_and_put_back():
    clean = shaken(cells(100, decay=0.85, side=80))
    noisy = degrade(clean, PHOTONS)
    still = gain(noisy, denoise(noisy, "low-rank:register=false", axes="TYX"), clean)
    assert gain(noisy, denoise(noisy, axes="TYX"), clean) > still + 2


def test_still_fine_detail_is_not_noise():
    clean = np.stack([np.random.default_rng(0).normal(700, 35, (48, 48))] * 20)
    noisy = degrade(clean, "gaussian:sigma=20")
    assert estimate_noise(noisy, axes="TYX").sd(700.0) == pytest.approx(20, rel=0.05)
    assert rms(denoise(noisy, axes="TYX") - clean) < 8


def test_the_line_offset_of_a_bidirectional_scan_is_not_noise():
    frame = 40 + 300 * tissue((96, 96), 2.5).clip(0)
    frame[1::2] = ndimage.shift(frame, (0, 2.4), mode="mirror")[1::2]
    noisy = degrade(clean := np.stack([frame] * 8), "poisson:gain=10")
    result = denoise(noisy, axes="TYX")
    assert rms(result - clean) < 0.5 * rms(noisy - clean)
    assert rms(result - clean) < rms(denoise(noisy, "low-rank:register=false", axes="TYX") - clean)


def test_a_diffusion_scan_keeps_its_anisotropy_and_loses_its_floor(cli, tmp_path):
    clean, anisotropy = diffusion_scan()
    noisy = rician(clean, 40)
    nibabel.save(nibabel.Nifti1Image(noisy.T.astype("f4"), np.eye(4)), tmp_path / "a.nii")
    assert "Rician floor" in cli("run", "a.nii").stderr
    result, inside = nibabel.load(tmp_path / "denoised/a.nii").get_fdata().T, clean[0] > 0
    assert anisotropy(result) == pytest.approx(anisotropy(clean), abs=0.02)
    assert gain(noisy[:, inside], result[:, inside], clean[:, inside]) > 8
    assert np.median(result[:, ~inside]) < 0.5 * np.median(noisy[:, ~inside])


@pytest.mark.parametrize("noise", ["gaussian:sigma=40", "poisson:gain=2+gaussian:sigma=26"])
def test_other_noise_on_a_dark_ground_is_not_rician(run, noise):
    noisy = degrade(diffusion_scan()[0] + 50, noise).clip(0).astype("f4")
    assert run(noisy, "TZYX", "-f", "low-rank")[1]["steps"][0]["rician"] is None


def test_a_volume_is_filtered_in_three_dimensions(run):
    result, row = run(noisy := degrade(clean := volume(), "gaussian:sigma=25"), "ZYX")
    assert planned(row)[0] == "bm4d"
    merged = denoise(noisy, "learned:depth=9,guard=true", axes="ZYX")
    assert gain(noisy, result, clean) > gain(noisy, merged, clean) + 1


def test_the_files_voxel_sizes_shape_the_cubes(cli, tmp_path):
    noisy = degrade(volume()[::3], "gaussian:sigma=25")
    nibabel.save(nibabel.Nifti1Image(noisy.T, np.diag([1, 1, 3, 1])), tmp_path / "a.nii")
    sizes = {"axes": "ZYX", "PhysicalSizeX": 0.5, "PhysicalSizeZ": 1.5}
    tifffile.imwrite(tmp_path / "a.ome.tif", noisy, metadata=sizes)
    imagej = {"imagej": True, "resolution": (2, 2), "metadata": {"axes": "ZYX", "spacing": 1.5}}
    tifffile.imwrite(tmp_path / "b.tif", noisy, **imagej)
    for name in ("a.nii", "a.ome.tif", "b.tif"):
        with open_image(tmp_path / name) as file:
            assert file.stack.thickness == 3
    cli("run", "b.tif", "-f", "bm4d", "--sigma", 25)
    thick, even = (denoise(noisy, f"bm4d:thickness={n}", 25, axes="ZYX") for n in (3, 1))
    assert_array_equal(tifffile.imread(tmp_path / "denoised/b.tif"), thick)
    assert rms(thick - even) > 0.5


def spectra():
    maps = np.stack([sample(name)[60:124, 60:124] for name in ("camera", "astronaut", "coffee")])
    curves = 2 + np.sin(np.arange(40)[:, None] / (3, 5, 9))
    sds = np.random.default_rng(0).uniform(10, 60, (40, 1, 1))
    clean = np.tensordot(curves, maps, 1)
    return (
        clean,
        (clean + sds * np.random.default_rng(1).normal(size=clean.shape)).astype("f4"),
        sds,
    )


def test_each_bands_noise_comes_from_the_other_bands():
    _, noisy, sds = spectra()
    found = [band.sd(0.0) for band in estimate_noise(noisy, channel_axis=0).bands]
    assert np.median(np.abs(found / sds.ravel() - 1)) < 0.03


def test_bands_share_their_spectra_whether_they_are_samples_or_pages(run):
    clean, noisy, _ = spectra()
    assert gain(noisy, denoise(noisy, channel_axis=0), clean) > 13
    result, row = run(noisy, "CYX")
    assert planned(row) == ["low-rank"] and gain(noisy, result, clean) > 13


def test_channels_that_share_nothing_are_filtered_apart(run):
    clean = np.stack([np.rot90(sample()[at:, at:][:48, :48], at) for at in range(0, 195, 15)])
    assert planned(run(degrade(clean, "gaussian:sigma=8"), "CYX", "--effort", "fast")[1]) == [
        "learned"
    ]


def test_wandering_spots_are_no_worse_than_by_neighbours_alone():
    clean = moving_scenes()["spots wander"][:20]
    noisy = degrade(clean, "gaussian:sigma=15")
    merged = denoise(noisy, "bm3d:effort=fast,depth=9,scales=4,guard=true", 15, axes="TYX")
    assert gain(noisy, denoise(noisy, FAST, axes="TYX"), clean) > gain(noisy, merged, clean) - 0.1


def test_interleaved_channels_can_be_stated_with_a_size(cli, run):
    clean = np.stack([8 * cells(16, 0.9, 48), cells(16, 0.9, 48)[:, ::-1]], axis=1)
    noisy = degrade(clean, "poisson:gain=4")
    result, row = run(noisy.reshape(32, 48, 48), None, "--axes", "TC2YX", "--effort", "fast")
    expected = denoise(noisy, FAST, axes="TCYX")
    assert_array_equal(result.reshape(clean.shape), expected)
    assert_array_equal(denoise(noisy.reshape(32, 48, 48), FAST, axes="T16C2YX"), result)
    assert len(row["channels"]) == 2
    assert min(gain(*(each[:, at] for each in (noisy, expected, clean))) for at in (0, 1)) > 8
    for axes in ("TCYX", "TC3YX", "TZC2YX"):
        assert "as in TC2YX" in cli("run", "a.tif", "--axes", axes, status=1).stderr


@pytest.mark.parametrize("kind", ["movie", "mended", "volume"])
def test_any_jobs_and_a_saved_config_give_the_same_bytes(run, kind):
    clean, axes = (volume(), "ZYX") if kind == "volume" else (cells(60, 0.85), "TYX")
    noise = "gaussian:sigma=12" + ("+salt-pepper:amount=0.01" if kind == "mended" else "")
    noisy = degrade(clean.astype("u1"), noise)
    result, row = run(noisy, axes, "--effort", "fast", "-j", 1, "--save-config", "b.toml")
    assert {"low-rank", "bm4d"} & set(planned(row)) and rms(result - clean.astype("u1") * 1.0) < 5
    assert_array_equal(run(noisy, axes, "-c", "b.toml", "-j", 3)[0], result)


def test_numbered_files_are_one_movie(cli, tmp_path):
    noisy = degrade(cells(40, 0.85, 48).astype("u1"), "gaussian:sigma=12")
    for number, frame in enumerate(noisy):
        write_image(tmp_path / f"in/{number}.png", frame)
    cli("run", "in", "--sequence", "-f", "low-rank")
    for number in (3, 30):
        (tmp_path / f"denoised/{number}.png").unlink()
    cli("run", "in", "--sequence", "-f", "low-rank", "--skip-existing")
    results = [read_image(tmp_path / f"denoised/{number}.png").pixels for number in range(40)]
    assert_array_equal(results, denoise(noisy, "low-rank", axes="TYX"))


def test_a_volume_whose_noise_is_correlated_between_slices_is_no_worse_than_apart():
    noise = ndimage.gaussian_filter(np.random.default_rng(0).normal(0, 60, volume().shape), 0.8)
    noisy = (volume() + noise).astype("f4")
    together, apart = (denoise(noisy, FAST, axes=axes) for axes in ("ZYX", "IYX"))
    assert gain(noisy, together, volume()) > gain(noisy, apart, volume()) - 0.1


def test_a_full_temporary_folder_is_named(cli, tmp_path):
    resource = pytest.importorskip("resource")
    np.save(tmp_path / "a.npy", np.random.default_rng(0).integers(90, 110, (150, 128, 128), "u1"))

    def limit_file_size():
        resource.setrlimit(resource.RLIMIT_FSIZE, (3_000_000, 3_000_000))

    done = cli("run", "a.npy", "-f", "low-rank", preexec_fn=limit_file_size, status=1)
    assert done.stderr.count("error: a.npy: no room for") == 1 and "TMPDIR" in done.stderr


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(
    ("shape", "text"),
    [((3, 9, 1, 3), "gaussian:sigma=8"), ((9, 33, 50, 3), "impulse:amount=0.05")],
)
def test_thin_or_flat_colour_movies_come_out_no_noisier(shape, text):
    noisy = degrade(np.full(shape, 100, "u1"), text, axes="TYXC").astype("f4")
    assert np.std(denoise(noisy, FAST, axes="TYXC") - 100) <= np.std(noisy - 100)


def test_a_movie_of_many_bands_that_is_blended_with_single_planes(monkeypatch):
    choice = Choice(LowRank(share=0.5), uses_neighbours=False)
    monkeypatch.setattr(stacks, "choose", lambda *_: choice)
    clean = np.broadcast_to(sample("camera")[60:92, 60:92, None], (6, 32, 32, 13)).astype("f4")
    noisy = clean + np.random.default_rng(0).normal(0, 10, clean.shape).astype("f4")
    assert gain(noisy, denoise(noisy, FAST, "gaussian:sigma=10", axes="TYXC"), clean) > 5
