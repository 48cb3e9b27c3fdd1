"""FITS: which extensions are pictures, what their cards say, and that the cards survive."""

import shutil
import subprocess
import warnings

import numpy as np
import pytest
from astropy.io import fits
from images.pictures import MEDIAN, attempt, convert, noise, refusal, tool
from numpy.testing import assert_array_equal
from scipy.ndimage import median_filter

from denoise_cli import read_image

PIXELS = noise(20, 24, dtype="i2")
PICTURES = ("SCI", "EXP1", "EXP2", "AREA1", "TIME_0001")
OTHERS = "ERRMAP VARMAP WHTMAP WEIGHTMAP NOISEMAP WMAP BADPIX APERTURE PSF SEGMENTS EXP DQ".split()  # noqa: SIM905


def changed_in(path):
    with fits.open(path) as file:
        return tuple(hdu.name for hdu in file[1:] if not np.array_equal(hdu.data, PIXELS))


def test_only_pictures_are_filtered_and_the_user_can_choose(cli, tmp_path):
    extensions = [fits.ImageHDU(PIXELS, name=name) for name in (*PICTURES, *OTHERS)]
    fits.HDUList([fits.PrimaryHDU(), *extensions]).writeto(tmp_path / "a.fits")
    said = cli("run", "a.fits", "-o", "b.fits", "-f", "median").stderr
    assert f"filters {', '.join(PICTURES)}, and leaves ERRMAP (errors)" in said
    assert changed_in(tmp_path / "b.fits") == PICTURES
    cli("run", "a.fits", "-o", "b.fits", "-f", "median", "--array", "psf", "--array", "EXP?")
    assert changed_in(tmp_path / "b.fits") == ("EXP1", "EXP2", "PSF")
    assert "one of: SCI, EXP1" in refusal(tmp_path / "a.fits", arrays=("FLUX",))


def test_a_weight_map_by_itself_is_copied(tmp_path):
    fits.writeto(source := tmp_path / "a.fits", PIXELS, fits.Header({"EXTNAME": "WHT"}))
    assert "holds weights" in attempt(source, tmp_path / "b.fit", MEDIAN).notes[0]
    assert (tmp_path / "b.fit").read_bytes() == source.read_bytes()


@pytest.mark.parametrize(
    "pattern", ["RGGB", "RRGGRRGGGGBBGGBB", "GGRGGBGGBGGRBRGRBGGGBGGRGGRGGBRBGBRG"]
)
@pytest.mark.parametrize("filter", [MEDIAN, "gaussian", "mean:depth=3"])
def test_a_stated_mosaic_is_filtered_by_site(tmp_path, pattern, filter):
    period = round(len(pattern) ** 0.5)
    cell = np.reshape([1000 * "RGB".index(letter) + 500 for letter in pattern], (period, period))
    mosaic = np.tile(cell, (4, 7, 7))[:, :-1].astype("u2")
    fits.writeto(source := tmp_path / "a.fits", mosaic, fits.Header({"BAYERPAT": pattern}))
    assert_array_equal(fits.getdata(convert(source, filter=filter)), mosaic)


def test_the_user_can_deny_a_stated_mosaic(cli, tmp_path):
    fits.writeto(tmp_path / "a.fits", PIXELS, fits.Header({"BAYERPAT": "RGGB"}))
    cli("run", "a.fits", "-o", "b.fits", "-f", MEDIAN, "--no-mosaic")
    assert_array_equal(fits.getdata(tmp_path / "b.fits"), median_filter(PIXELS, 3, mode="nearest"))


def test_hot_pixels_in_a_mosaic_go_and_stars_stay(tmp_path):
    rng, (y, x) = np.random.default_rng(0), np.mgrid[:160, :160]
    stars, clean = rng.integers(5, 155, (2, 25)), np.full((160, 160), 800.0)
    for row, column in stars.T:
        clean += rng.uniform(1000, 8000) * np.exp(-((y - row) ** 2 + (x - column) ** 2) / 2.5)
    clean *= np.tile([[0.8, 1], [1, 0.7]], (80, 80))
    noisy, hot = rng.poisson(clean), tuple(rng.integers(0, 160, (2, 20)))
    noisy[hot] += 6000
    fits.writeto(
        source := tmp_path / "a.fits", noisy.astype("u2"), fits.Header({"BAYERPAT": "RGGB"})
    )
    result = fits.getdata(convert(source, filter="auto"))
    assert np.count_nonzero((result - clean)[hot] > 1000) <= 2
    assert (result / clean)[*stars].min() > 0.9


@pytest.mark.parametrize(("per_level", "is_believed"), [(0.5, True), (120, False)])
def test_a_stated_gain_is_believed_if_the_picture_bears_it_out(tmp_path, per_level, is_believed):
    rng, light = np.random.default_rng(0), np.linspace(20, 400, 128) * np.ones((128, 1))
    pixels = 2 * (rng.poisson(light) + rng.normal(0, 3, light.shape))
    fits.writeto(
        source := tmp_path / "a.fits", pixels, fits.Header({"GAIN": per_level, "RDNOISE": 3})
    )
    used = attempt(source, tmp_path / "b.fits", "lee").channels[0, 0]["noise"]
    assert (used == "model:constant=36,linear=2,floor=36") == is_believed


@pytest.mark.parametrize("card", [b"NOTE    = 'Jos\xe9'", b"NOTE    = 12:3:4", b"NOTE    = 'a\tb'"])
def test_cards_that_bend_the_standard_keep_their_bytes(tmp_path, card):
    fits.writeto(source := tmp_path / "a.fits", PIXELS, fits.Header({"NOTE": 1}))
    data = source.read_bytes()
    at = data.index(b"NOTE")
    source.write_bytes(data := data[:at] + card.ljust(80) + data[at + 80 :])
    assert convert(source, filter=MEDIAN).read_bytes()[: at + 80] == data[: at + 80]


@pytest.mark.parametrize(
    ("dtype", "coding"),
    [
        *((dtype, None) for dtype in ("u2", "f4")),
        *((dtype, "RICE_1") for dtype in ("u1", "u2", "i4", "f4")),
        ("i2", "HCOMPRESS_1"),
        ("f8", "GZIP_1"),
    ],
)
def test_checksums_are_fresh(tmp_path, dtype, coding):
    pixels = noise(3, 20, 24, dtype=dtype, top=None if dtype != "i4" else 2**20)
    pixels = np.maximum(pixels, -30000) if pixels.dtype.kind != "u" else pixels
    hdu = fits.CompImageHDU(pixels, compression_type=coding) if coding else fits.ImageHDU(pixels)
    fits.HDUList([fits.PrimaryHDU(), hdu]).writeto(source := tmp_path / "a.fits", checksum=True)
    output = convert(source, filter=MEDIAN)
    with fits.open(output, disable_image_compression=True) as file:
        assert (file[1].verify_checksum(), file[1].verify_datasum()) == (1, 1)
    before = fits.getdata(source).astype("f4" if dtype == "f8" else dtype)
    assert_array_equal(fits.getdata(output), median_filter(before, 3, mode="nearest", axes=(1, 2)))
    assert b"verification OK" in tool("fitsverify", "-q", output)


def test_a_cut_table_is_damage_but_missing_padding_is_not(tmp_path):
    table = fits.BinTableHDU.from_columns([fits.Column("x", "D", array=np.arange(100))])
    fits.HDUList([fits.PrimaryHDU(PIXELS), table]).writeto(source := tmp_path / "a.fits")
    data = source.read_bytes()
    source.write_bytes(data[: 800 - 2880])
    with warnings.catch_warnings(action="error"):
        assert_array_equal(read_image(source).pixels, PIXELS)
    source.write_bytes(data[: 799 - 2880])
    assert "cut short" in refusal(source)


@pytest.mark.parametrize("keyword", ["NAXIS", "NAXIS1"])
def test_an_impossible_size_is_refused(tmp_path, keyword):
    fits.writeto(source := tmp_path / "a.fits", PIXELS)
    data = source.read_bytes()
    at = data.index(keyword.ljust(8).encode())
    source.write_bytes(data[:at] + fits.Card(keyword, 2 * 10**9).image.encode() + data[at + 80 :])
    assert "damaged" in refusal(source)


def with_card(path, keyword, value):
    data = path.read_bytes()
    at = data.rindex(keyword.ljust(8).encode() + b"=")
    path.write_bytes(data[:at] + fits.Card(keyword, value).image.encode() + data[at + 80 :])
    return path


@pytest.mark.parametrize("dtype", ["u1", "u2"])
def test_the_checksums_of_the_unpacked_image_are_fresh(tmp_path, dtype):
    pixels = noise(3, 21, 23, dtype=dtype)
    fits.PrimaryHDU(pixels).writeto(plain := tmp_path / "a.fits", checksum=True)
    if not shutil.which("fpack"):
        pytest.skip("fpack is not installed")
    subprocess.run(["fpack", plain], check=True)
    output = convert(tmp_path / "a.fits.fz", "b.fits.fz", MEDIAN)
    subprocess.run(["funpack", "-C", output], check=True)  # -C keeps our checksums.
    with fits.open(tmp_path / "b.fits") as file:
        assert (file[0].verify_checksum(), file[0].verify_datasum()) == (1, 1)
        assert_array_equal(file[0].data, median_filter(pixels, 3, mode="nearest", axes=(1, 2)))


def test_the_stated_range_is_the_outputs(tmp_path):
    hdu = fits.PrimaryHDU(PIXELS.copy())
    hdu.data[0, 0] = -32768
    hdu.header.update(BSCALE=-2, BZERO=5, BLANK=-32768, DATAMIN=(-1e5, "least"), DATAMAX=1e5)
    hdu.writeto(source := tmp_path / "a.fits")
    pixels, header = fits.getdata(output := convert(source, filter=MEDIAN)), fits.getheader(output)
    assert (header["DATAMIN"], header["DATAMAX"]) == (np.nanmin(pixels), np.nanmax(pixels))
    assert header.comments["DATAMIN"] == "least"


def test_an_extensions_class_outranks_its_name(tmp_path):
    extensions = [
        fits.ImageHDU(PIXELS, fits.Header({"HDUCLAS2": kind}), name)
        for name, kind in (("APERTURE1", "DATA"), ("CHIP1", "ERROR"))
    ]
    fits.HDUList([fits.PrimaryHDU(), *extensions]).writeto(source := tmp_path / "a.fits")
    assert changed_in(convert(source, filter=MEDIAN)) == ("APERTURE1",)


def test_random_groups_and_trailing_bytes_are_copied(tmp_path):
    groups = fits.GroupData(noise(5, 4, 6, dtype="f4"), parnames=["u"], pardata=[np.arange(5)])
    fits.HDUList([fits.GroupsHDU(groups), fits.ImageHDU(PIXELS)]).writeto(tmp_path / "a.fits")
    (source := tmp_path / "a.fits").write_bytes(data := source.read_bytes() + b"a footer")
    new, start = convert(source, filter=MEDIAN).read_bytes(), data.index(b"XTENSION")
    assert new[:start] == data[:start] and new.endswith(b"a footer") and new != data


@pytest.mark.parametrize(
    ("kind", "keyword", "value"),
    [
        (fits.ImageHDU, "BITPIX", -16),
        (fits.ImageHDU, "PCOUNT", 4),
        (fits.ImageHDU, "SIMPLE", False),
        (fits.CompImageHDU, "ZCMPTYPE", "BZIP2_1"),
        (fits.CompImageHDU, "TTYPE1", "NULL_PIXEL_MASK"),
    ],
)
def test_what_cannot_be_carried_is_refused(tmp_path, kind, keyword, value):
    fits.HDUList([fits.PrimaryHDU(), kind(PIXELS)]).writeto(source := tmp_path / "a.fits")
    assert "is not supported" in refusal(with_card(source, keyword, value))
