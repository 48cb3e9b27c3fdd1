"""Complex samples and wrapped angles."""

import h5py
import nibabel
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from scenes import rms, sample, white_noise
from scipy import ndimage

from denoise_cli import degrade, denoise, read_image, write_image
from denoise_cli.errors import ImageError, UsageError
from denoise_cli.noise.estimating.angles import unwrapped

Y, X = np.mgrid[-48:48, -48:48]
TURNS = (X * X + 2 * Y * Y) / 250 + X / 9
MAGNITUDE = sample()[60:156, 60:156] + 30.0
CLEAN = (MAGNITUDE * np.exp(1j * TURNS / 6)).astype("c8")
NOISY = degrade(CLEAN, "gaussian:sigma=20")


def angle_between(first, second):
    return np.angle(np.exp(1j * (first - second)))


def speckled(blur=0.0):
    waves = ndimage.gaussian_filter(white_noise(2, 96, 96), (0, blur, blur))
    return (MAGNITUDE * (waves[0] + 1j * waves[1]) / waves.std() / 2**0.5).astype("c8")


def test_both_parts_lose_their_noise_and_magnitude_and_phase_stay():
    assert (NOISY - CLEAN).real.std() == pytest.approx((NOISY - CLEAN).imag.std(), rel=0.05)
    result = denoise(NOISY)
    assert result.dtype == "c8" and rms(abs(result - CLEAN)) < 0.5 * rms(abs(NOISY - CLEAN))
    assert abs(result).mean() == pytest.approx(MAGNITUDE.mean(), rel=0.01)
    assert abs(np.angle((result * CLEAN.conj()).sum())) < 0.01


@pytest.mark.parametrize(("text", "blur"), [("auto", 0), ("auto", 0.6), ("lee", 0)])
def test_a_radars_single_look_keeps_its_phase_and_its_power(text, blur):
    noisy = speckled(blur)
    result = denoise(noisy, text)
    assert_allclose(np.angle(result * noisy.conj()), 0, atol=1e-4)
    assert rms(abs(result)) == pytest.approx(rms(abs(noisy)), rel=0.03)
    assert rms(abs(result) - MAGNITUDE) < 0.6 * rms(abs(noisy) - MAGNITUDE)


def test_every_format_gives_back_complex_samples(cli, tmp_path):
    (folder := tmp_path / "in").mkdir()
    np.save(folder / "a.npy", NOISY.astype(">c16"))
    tifffile.imwrite(folder / "a.tif", NOISY, compression="zlib", byteorder=">")
    nibabel.save(nibabel.Nifti1Image(NOISY.T, np.diag([2, 2, 3, 1])), folder / "a.nii.gz")
    with h5py.File(folder / "a.h5", "w") as file:
        file["HH"] = file["kspace"] = NOISY
    cli("run", "in", "-o", "out", "-f", "gaussian")
    out, expected = tmp_path / "out", denoise(NOISY, "gaussian")
    with h5py.File(out / "a.h5") as file:
        results = [file["HH"][:], tifffile.imread(out / "a.tif"), np.load(out / "a.npy")]
        assert_array_equal(file["kspace"], NOISY)
    results.append(np.asarray(nibabel.load(out / "a.nii.gz").dataobj).T)
    assert [each.dtype.itemsize for each in results] == [8, 8, 16, 8]
    for each in results:
        assert_allclose(each, expected, atol=1e-3)
    assert rms(abs(expected - NOISY)) > 10
    assert "cannot hold complex" in cli("run", "in/a.tif", "-o", "a.png", status=1).stderr


def test_complex_integers_are_read(tmp_path):
    parts = np.dstack([NOISY.real, NOISY.imag]).astype("<i2")
    tifffile.imwrite(tmp_path / "a.tif", parts.view("<i4")[..., 0])
    with tifffile.TiffFile(tmp_path / "a.tif", mode="r+") as file:
        file.pages[0].tags["SampleFormat"].overwrite(5)
    write_image(tmp_path / "b.tif", read_image(tmp_path / "a.tif"))
    assert_array_equal(tifffile.imread(tmp_path / "b.tif"), parts[..., 0] + 1j * parts[..., 1])


@pytest.mark.parametrize("name", ["auto", "gaussian", "median"])
@pytest.mark.parametrize("lowest", [-np.pi, 0])
def test_an_angle_is_filtered_across_its_wraps(name, lowest):
    noisy = ((TURNS + 0.4 * white_noise(96, 96) - lowest) % (2 * np.pi) + lowest).astype("f4")
    noisy[5, 5] = np.nan
    result = denoise(noisy, f"{name}:domain=phase")
    assert np.argwhere(np.isnan(result)).tolist() == [[5, 5]] and result.dtype == "f4"
    assert lowest - 1e-5 <= np.nanmin(result) < np.nanmax(result) <= lowest + 2 * np.pi + 1e-5
    assert rms(angle_between(result, TURNS)[8:]) < (0.15 if name == "auto" else 0.25)


@pytest.mark.parametrize("fringes", [0, 0.2, 1, 1.5])
@pytest.mark.parametrize(
    "noise",
    ["gaussian:sigma=0.4", "gaussian:sigma=0.9", "blurred:sigma=0.4,across=0.8"],
)
def test_an_angles_noise_is_found_however_dense_its_fringes(fringes, noise):
    clean = fringes * TURNS
    noisy = np.angle(np.exp(1j * degrade(clean, noise)))
    result = denoise(noisy, "auto:domain=phase")
    assert rms(angle_between(result, clean)) < 0.6 * rms(angle_between(noisy, clean))


def test_an_angle_with_no_noise_stays_even_in_whole_radians():
    assert rms(angle_between(denoise(TURNS % (2 * np.pi), "auto:domain=phase"), TURNS)) < 0.01
    whole = np.full((40, 40), 2, "u1")
    assert_array_equal(denoise(whole, "mean:domain=phase"), whole)


def test_unwrapping_restores_the_turns_and_keeps_the_noise():
    noisy = TURNS + 0.4 * white_noise(96, 96)
    noisy[5, 5] = np.nan
    moved = unwrapped(np.exp(1j * noisy)) - noisy
    assert np.argwhere(np.isnan(moved)).tolist() == [[5, 5]]
    assert np.nanstd(moved) < 1e-6


def test_what_is_no_angle_is_refused():
    with pytest.raises(ImageError, match="needs radians"):
        denoise(np.degrees(TURNS) % 360, "mean:domain=phase")
    with pytest.raises(ImageError, match="leave out domain=phase"):
        denoise(NOISY, "mean:domain=phase")
    with pytest.raises(UsageError, match="keep one"):
        denoise(TURNS % 6, "mean:domain=phase+mean:domain=log")
