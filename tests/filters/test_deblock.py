"""JPEG as a noise: making it, reading it from a header or from pixels, and removing it."""

import io
from itertools import product

import numpy as np
import PIL.Image
import PIL.ImageDraw
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scenes import psnr, rms, sample
from scipy import fft, ndimage
from shortfalls import short_of_it

from denoise_cli import NoiseModel, degrade, denoise, estimate_noise, read_image, write_image
from denoise_cli.common.workers import Workers
from denoise_cli.denoising import denoised_picture
from denoise_cli.errors import UsageError
from denoise_cli.images.quantisation import CELLS, Quantisation
from denoise_cli.noise import parse_noise
from denoise_cli.noise.estimating.lattice import found_quantisation
from denoise_cli.noise.model import jpeg_blocks
from denoise_cli.pipeline import pipeline_from_text, tile_chain

CAT, COARSE = sample("chelsea")[32:192, 48:208], "jpeg:quality=25"


def saved(pixels, **settings):
    PIL.Image.fromarray(pixels).save(stream := io.BytesIO(), "JPEG", **settings)
    return stream.getvalue()


def decoded(pixels, **settings):
    return np.array(PIL.Image.open(io.BytesIO(saved(pixels, **settings))))


def planes_of(pixels):
    return np.moveaxis(np.atleast_3d(pixels), -1, 0).astype("f4")


def gain(result, noisy, clean=CAT):
    return psnr(result, clean) - psnr(noisy, clean)


def by_default(image):
    with Workers(1) as alone:
        return denoised_picture(image, pipeline_from_text("auto"), alone).pixels


def page():
    picture = PIL.Image.new("L", (160, 128), 245)
    for top in range(4, 120, 30):
        PIL.ImageDraw.Draw(picture).text((4, top), "Quiz 1.50 jobs", 20, font_size=22)
    return np.array(picture)


@pytest.mark.parametrize(("name", "number"), [(444, 0), (422, 1), (420, 2)])
def test_degrade_gives_what_a_file_would(name, number):
    ours = degrade(CAT[:75, :83], f"jpeg:quality=30,subsampling={name}")
    assert_array_equal(ours, decoded(CAT[:75, :83], quality=30, subsampling=number))


def test_degrade_chains_it_after_other_noise_and_scales_with_the_type():
    noisy = degrade(CAT, "gaussian:sigma=9")
    assert_array_equal(degrade(CAT, f"gaussian:sigma=9+{COARSE}"), decoded(noisy, quality=25))
    deep = degrade(CAT.astype("u2") * 257, COARSE)
    assert_array_equal(deep, degrade(CAT, COARSE).astype("u2") * 257)
    shallow = denoise(degrade(CAT, COARSE).astype("f4"), "deblock", COARSE)
    assert_allclose(denoise(deep, "deblock", COARSE) / 257, shallow, atol=0.01)


@given(st.integers(1, 100), st.sampled_from([*CELLS.values()]), st.integers(0, 15), st.booleans())
def test_a_coding_survives_its_own_text(quality, cell, row, has_own_tables):
    coding = Quantisation.standard(quality, cell, (row, 3))
    if has_own_tables:
        coding = Quantisation((*coding.tables[:2], tuple(range(1, 65))), cell)
    for model in (NoiseModel(4, jpeg=coding), NoiseModel(jpeg=coding.of_one_channel)):
        assert parse_noise(model.text()).model() == model


@pytest.mark.parametrize("text", ["steps=1/2", "origin=3", "quality=0", "subsampling=421"])
def test_wrong_settings_are_named(text):
    with pytest.raises(UsageError, match=text.split("=")[0]):
        parse_noise(f"jpeg:{text}")


def test_the_block_transform_matches_scipy():
    plane = np.random.default_rng(0).normal(size=(16, 24)).astype("f4")
    found = jpeg_blocks.coefficients(plane)
    assert_allclose(
        found, fft.dctn(plane.reshape(2, 8, 3, 8), axes=(1, 3), norm="ortho"), atol=1e-5
    )
    assert_allclose(jpeg_blocks.samples(found), plane, atol=1e-5)


@pytest.mark.parametrize(("number", "cell"), [(0, (1, 1)), (1, (1, 2)), (2, (2, 2))])
def test_the_reader_gives_tables_on_which_the_pixels_lie(tmp_path, number, cell):
    (tmp_path / "a.jpg").write_bytes(saved(CAT, quality=60, subsampling=number))
    image = read_image(tmp_path / "a.jpg")
    assert image.facts.jpeg == Quantisation.standard(60, cell)
    assert_array_equal(image.pixels, PIL.Image.open(tmp_path / "a.jpg"))
    stored = jpeg_blocks.stored_components(planes_of(image.pixels), cell)
    for component, steps in zip(stored, image.facts.jpeg.steps[:, :, None], strict=True):
        counts = jpeg_blocks.coefficients(component) / steps
        assert rms(counts - counts.round()) < 0.03 < rms(counts)


@pytest.mark.parametrize("learned", [True, False])
@pytest.mark.parametrize("quality", [10, 60, 92])
def test_deblock_gains_and_stays_consistent_with_the_file(quality, learned):
    coding, noisy = Quantisation.standard(quality), decoded(CAT, quality=quality)
    result = denoise(noisy.astype("f4"), f"deblock:learned={learned}", f"jpeg:quality={quality}")
    assert gain(result, noisy) > (0.5 if learned else 0) + (0.3 if quality < 90 else 0)
    stored = jpeg_blocks.stored_components(planes_of(noisy), coding.cell)
    again = jpeg_blocks.components(planes_of(result), coding.cell)
    for old, new, steps in zip(stored, again, coding.steps[:, :, None], strict=True):
        counts = (jpeg_blocks.coefficients(each) / steps for each in (old, new))
        assert np.mean(np.subtract(*map(np.round, counts)) != 0) < 0.002


def test_a_pages_ringing_goes_and_grey_stays_grey(tmp_path):
    (tmp_path / "a.jpg").write_bytes(saved(clean := np.dstack([page()] * 3), quality=20))
    noisy = (image := read_image(tmp_path / "a.jpg")).pixels
    result, paper = by_default(image), ndimage.minimum_filter(page(), 3) == 245
    assert gain(result, noisy, clean) > 2
    assert rms(result[paper] - 245.0) < 0.5 * rms(noisy[paper] - 245.0)
    assert not np.ptp(result, axis=2).any()


@pytest.mark.parametrize("shape", [(1, 1, 3), (9, 70, 1), (41, 23, 3), (20, 20, 2)])
def test_any_size_and_number_of_channels(shape):
    clean = CAT[: shape[0], : shape[1], : shape[2]]
    noisy = degrade(clean, COARSE, channel_axis=-1)
    assert gain(denoise(noisy, "deblock", COARSE, channel_axis=-1), noisy, clean) > -0.2


def test_tiles_give_the_whole_planes_result_on_a_moved_grid(monkeypatch):
    text = f"{COARSE},origin=5/11"
    noisy = degrade(sample("chelsea")[:100].astype("f4"), text)
    whole = denoise(noisy, "deblock", text)
    monkeypatch.setattr(tile_chain, "_LARGEST_SIDE", 96)
    assert np.abs(denoise(noisy, "deblock", text) - whole).max() < 1
    assert gain(whole, noisy, sample("chelsea")[:100]) > 0.8


@pytest.mark.parametrize("text", ["quality=10", "quality=50,subsampling=422,origin=3/13"])
def test_the_coding_is_found_in_the_pixels(text):
    noisy = degrade(sample("chelsea"), f"jpeg:{text}")
    assert estimate_noise(noisy).jpeg == parse_noise(f"jpeg:{text}").model().jpeg


def test_no_coding_is_found_in_other_pictures_on_a_grid():
    rng = np.random.default_rng(0)
    cells = [
        16 * rng.integers(16, size=(160 // n,) * 2).repeat(n, 0).repeat(n, 1) for n in (2, 4, 8)
    ]
    for pixels in (
        *cells,
        CAT,
        page(),
        sample("chart"),
        CAT // 32 * 32,
        np.tile(CAT[:8, :8], (9, 9, 1)),
    ):
        assert found_quantisation(planes_of(pixels)) is None
    assert_array_equal(denoise(CAT, "deblock"), CAT)


@pytest.mark.parametrize("module", [2, 4])
@pytest.mark.parametrize("quality", [50, 80])
def test_a_codes_modules_are_not_taken_for_an_earlier_coding(tmp_path, module, quality):
    bits = np.random.default_rng(0).integers(2, size=(240 // module,) * 2, dtype="u1")
    code = 255 * bits.repeat(module, 0).repeat(module, 1)[1:, 1:]
    (tmp_path / "a.jpg").write_bytes(saved(code, quality=quality))
    image = read_image(tmp_path / "a.jpg")
    assert found_quantisation(planes_of(image.pixels), last=image.facts.jpeg) is None
    assert gain(by_default(image), image.pixels, code) > -0.2


@pytest.mark.parametrize("crop", [0, 3])
def test_a_coarse_coding_is_seen_through_a_later_fine_one(tmp_path, crop):
    clean = sample("chelsea")[crop:, crop:]
    (tmp_path / "a.jpg").write_bytes(
        saved(decoded(sample("chelsea"), quality=20)[crop:, crop:], quality=92)
    )
    image = read_image(tmp_path / "a.jpg")
    assert gain(by_default(image), image.pixels, clean) > 0.7


def test_auto_removes_noise_and_compression_together():
    noisy = degrade(CAT, "gaussian:sigma=12+jpeg:quality=50")
    noise = estimate_noise(noisy)
    assert noise.jpeg.quality == 50 and not noise.is_silent
    singly = [denoise(noisy, "deblock"), denoise(noisy, "auto", noise.without_defects())]
    assert psnr(denoise(noisy), CAT) > max(psnr(each, CAT) for each in singly) + 0.1


@pytest.mark.parametrize(
    ("name", "sigma", "quality"),
    [
        short_of_it("camera", 5, 75, reason="0.21 dB over deblocking alone"),
        ("astronaut", 5, 75),
        *product(["camera", "astronaut", "chelsea"], [12, 20], [30, 50, 75]),
    ],
)
def test_noise_is_found_under_a_coding_that_wiped_its_finest_part(tmp_path, name, sigma, quality):
    clean = sample(name)[..., 1] if name == "chelsea" else sample(name)
    (tmp_path / "a.jpg").write_bytes(
        saved(degrade(clean, f"gaussian:sigma={sigma}"), quality=quality)
    )
    image = read_image(tmp_path / "a.jpg")
    assert psnr(by_default(image), clean) > psnr(denoise(image.pixels, "deblock"), clean) + 0.3


def test_noise_that_drowns_a_coding_is_removed_as_if_there_were_none(tmp_path):
    shot = degrade(CAT, "gaussian:sigma=25")
    (tmp_path / "a.jpg").write_bytes(saved(shot, quality=85))
    coded = read_image(tmp_path / "a.jpg")
    assert coded.facts.jpeg.is_visible
    assert psnr(by_default(coded), CAT) > psnr(denoise(coded.pixels), CAT) - 0.2


def test_the_gain_survives_our_own_jpeg_and_a_fine_one_is_not_deblocked(cli, tmp_path):
    (tmp_path / "in").mkdir()
    for quality in (20, 60):
        (tmp_path / f"in/{quality}.jpg").write_bytes(saved(CAT, quality=quality))
    write_image(tmp_path / "in/fine.jpg", CAT, quality=95)
    said = cli("run", "in", "-o", "out").stderr
    assert "JPEG compression (quality 20): ran deblock\n" in said and said.count("deblock") == 2
    for name in ("20.jpg", "60.jpg"):
        noisy, result = (read_image(tmp_path / each / name) for each in ("in", "out"))
        exact = gain(by_default(noisy), noisy.pixels)
        assert gain(result.pixels, noisy.pixels) > 0.75 * exact > 0.6


def test_a_saved_plan_deblocks_alike(cli, tmp_path):
    (tmp_path / "a.jpg").write_bytes(saved(CAT, qtables=[[*range(20, 84)], [40] * 64]))
    cli("run", "a.jpg", "-o", "auto.png", "--save-config", "plan.toml")
    cli("run", "a.jpg", "-o", "saved.png", "-c", "plan.toml")
    first, second = (read_image(tmp_path / f"{name}.png").pixels for name in ("auto", "saved"))
    assert_array_equal(first, second)
    assert gain(first, read_image(tmp_path / "a.jpg").pixels) > 0.7
