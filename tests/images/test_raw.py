"""Raw in, raw out: LibRaw must develop the DNG as it would the original."""

import re

import imagecodecs
import numpy as np
import pytest
import rawpy
import tifffile
from images.pictures import MEDIAN, attempt, convert, exiftool, noise, refusal
from numpy.testing import assert_array_equal
from scipy.ndimage import median_filter

from denoise_cli import read_image, write_image

BAYER = [[0, 1], [1, 2]]
X_TRANS = np.reshape(["RGB".index(k) for k in "GGRGGBGGBGGRBRGRBGGGBGGRGGRGGBRBGBRG"], (6, 6))
CAMERA = [(271, "s", 0, "NIKON CORPORATION"), (272, "s", 0, "NIKON D7000"), (274, "H", 1, 6)]
MATRIX = [
    part
    for each in (8198, -2239, -724, -4871, 12389, 2798, -1043, 2050, 7181)
    for part in (each, 10000)
]
DNG = [
    (50706, "B", 4, (1, 4, 0, 0)),
    (50721, "2i", 9, MATRIX),
    (50728, "2I", 3, (1, 2, 1, 1, 2, 3)),
    (50778, "H", 1, 21),
]
LEVELS = [(50714, "H", 1, 512), (50717, "H", 1, 16383)]


def raw_file(path, samples, pattern=BAYER, tags=DNG + LEVELS, own=(), preview=None, **layout):
    """With a preview first and the mosaic below it, as cameras write them."""
    cell = np.ravel(pattern)
    cfa = [(33421, "H", 2, np.shape(pattern)), (33422, "B", cell.size, cell.astype("u1").tobytes())]
    levels = [tag for tag in tags if tag in LEVELS]
    first = {tag[0]: tag for tag in (*CAMERA, *tags) if tag not in levels}.values()
    with tifffile.TiffWriter(path) as file:
        preview = noise(8, 8, 3) if preview is None else preview
        file.write(preview, subifds=1, subfiletype=1, extratags=first, metadata=None)
        extra = [*cfa, *levels, *own]
        file.write(samples, photometric="cfa", extratags=extra, metadata=None, **layout)
    return path


def lit(pattern=BAYER, side=96):
    y, x = np.mgrid[:side, :side]
    light = 600 + 300 * np.sin(x / 7) * np.cos(y / 11) + 200 * (x > side // 2)
    colours = np.tile(pattern, [side // len(pattern)] * 2)
    return 512 + light * np.array([0.5, 1, 0.7])[colours]


def shot(clean):
    return np.rint(512 + 8 * np.random.default_rng(0).poisson((clean - 512) / 8)).astype("u2")


def by_site(samples, period):
    result = samples.copy()
    for row, column in np.ndindex(period, period):
        site = np.s_[row::period, column::period]
        result[site] = median_filter(samples[site], 3, mode="nearest")
    return result


def samples_in(path):
    with rawpy.imread(str(path)) as raw:
        return raw.raw_image.copy()


def lossless_tiles(samples):
    for top, left in np.ndindex(2, 2):
        tile = samples[48 * top :, 48 * left :][:48, :48].copy()
        yield imagecodecs.jpeg8_encode(tile, lossless=True, predictor=1, bitspersample=16)


@pytest.mark.parametrize("layout", ["strips", "packed", "tiles", "X-Trans"])
def test_a_dng_changes_in_nothing_but_its_samples_and_preview(tmp_path, layout):
    pattern = X_TRANS if layout == "X-Trans" else BAYER
    samples, source = shot(lit(pattern)), tmp_path / "a.dng"
    crop = [(50829, "H", 4, (6, 12, 96, 96)), (50719, "H", 2, (2, 2)), (50720, "H", 2, (70, 80))]
    if layout == "tiles":
        coding = {"shape": (96, 96), "dtype": "u2", "tile": (48, 48), "compression": "jpeg"}
        raw_file(
            source,
            lossless_tiles(samples),
            own=crop,
            bitspersample=16,
            compressionargs={"lossless": True},
            **coding,
        )
    else:
        bits = 14 if layout == "packed" else 16
        raw_file(source, samples, pattern, own=crop, rowsperstrip=40, bitspersample=bits)
    output = convert(source, "b.dng", MEDIAN)
    samples[6:, 12:] = by_site(samples[6:, 12:], len(pattern))
    assert_array_equal(samples_in(output), samples)
    with tifffile.TiffFile(output) as file:
        assert file.pages.first.pages[0].compression == tifffile.COMPRESSION.JPEG
    assert output.stat().st_size < source.stat().st_size + (3000 if layout == "tiles" else 0)
    before, after = (exiftool(tmp_path)[path.name] for path in (source, output))
    changed = {key for key in before | after if before.get(key) != after.get(key)}
    storage = "Tile|Strip|Compression|BitsPerSample|Planar|YCbCr|ReferenceBlackWhite"
    preview = "Preview|Thumbnail|IFD0:(Image|Photometric)"
    assert {key for key in changed if not re.search(f"System|{storage}|{preview}", key)} <= {
        "SubIFD:SubfileType",
        "SubIFD:NoiseReductionApplied",
    }


def test_a_table_and_a_digest_of_the_old_samples_go(tmp_path):
    codes, table = noise(96, 96), (np.arange(256) ** 2 // 5 + 512).astype("u2")
    tags, own = [*DNG, *LEVELS, (51111, "B", 16, bytes(16))], [(50712, "H", 256, table.tolist())]
    output = convert(raw_file(tmp_path / "a.dng", codes, tags=tags, own=own), "b.dng", MEDIAN)
    assert_array_equal(samples_in(output), by_site(table[codes], 2))
    with tifffile.TiffFile(output) as file:
        assert 51111 not in file.pages.first.tags and 50712 not in file.pages.first.pages[0].tags


@pytest.mark.parametrize("pattern", [BAYER, X_TRANS], ids=["Bayer", "X-Trans"])
def test_another_cameras_file_becomes_a_dng_that_develops_alike(cli, tmp_path, pattern):
    dated = [(306, "s", 0, "2020:01:02 03:04:05")]
    raw_file(tmp_path / "a.nef", shot(lit(pattern)), pattern, tags=dated)
    assert "private tags" in cli("run", "a.nef", "--to", "dng", "-f", MEDIAN).stderr
    output = tmp_path / "denoised/a.dng"
    with rawpy.imread(str(tmp_path / "a.nef")) as old, rawpy.imread(str(output)) as new:
        old.raw_image_visible[:] = by_site(old.raw_image_visible, len(pattern))
        assert_array_equal(new.raw_image_visible, old.raw_image_visible)
        alike = {"user_sat": new.white_level}
        if pattern is X_TRANS:
            alike["demosaic_algorithm"] = rawpy.DemosaicAlgorithm.LINEAR
        assert np.abs(new.postprocess(**alike) - old.postprocess(**alike).astype(int)).max() <= 1
    tags = exiftool(output.parent)["a.dng"]
    assert (tags["IFD0:Orientation"], tags["IFD0:ModifyDate"]) == (6, "2020:01:02 03:04:05")


def test_auto_removes_noise_and_hot_pixels_and_leaves_highlights_saturated(tmp_path):
    clean = lit(side=192)
    noisy, hot = shot(clean), tuple(np.random.default_rng(1).integers(40, 192, (2, 20)))
    noisy[hot] = noisy[:30, :30] = clean[:30, :30] = 16383
    output = convert(raw_file(tmp_path / "a.dng", noisy), "b.dng", "auto")
    errors = np.abs(samples_in(output) - clean)
    assert np.median(errors) < 0.4 * np.median(np.abs(noisy - clean))
    assert np.count_nonzero(errors[hot] > 1000) <= 2
    assert not errors[:30, :30].any()


def test_a_noise_profile_is_believed(tmp_path):
    span = 16383 - 512
    own = [(51041, "d", 2, (8 / span, 4 / span**2))]
    result = attempt(raw_file(tmp_path / "a.dng", shot(lit()), own=own), tmp_path / "b.tif", "lee")
    assert result.channels[0, 0]["noise"] == "model:constant=-4092,linear=8,floor=4"
    assert read_image(tmp_path / "b.tif").pixels.shape == (96, 96, 3)


def test_only_a_mosaic_in_its_own_type_becomes_a_dng(cli, tmp_path):
    write_image(tmp_path / "a.png", noise(8, 8))
    assert "cannot be written from PNG" in cli("run", "a.png", "-o", "b.dng", status=2).stderr
    source = raw_file(tmp_path / "a.dng", shot(lit()))
    assert "keeps its sample type" in refusal(source, dtype="float32")
