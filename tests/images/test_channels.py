"""Alpha, palettes, colour spaces and the ways that a TIFF can store them."""

import numpy as np
import PIL.Image
import pytest
import tifffile
from images.pictures import convert, frames, noise, read_png, refusal, smooth, tool, write_png
from scipy.ndimage import median_filter

from denoise_cli import read_image

MEDIAN = "median:window=3"


def median(pixels):
    return median_filter(pixels, 3, mode="nearest", axes=(0, 1))


@pytest.mark.parametrize("name", ["b.png", "b.tif", "b.webp", "b.bmp"])
def test_alpha_passes_through_unfiltered(tmp_path, name):
    pixels = noise(18, 20, 4)
    pixels[:4, :, 3] = 0
    ((result, _),) = frames(convert(write_png(tmp_path / "a.png", pixels), name, MEDIAN))
    assert np.array_equal(result[..., 3], pixels[..., 3])
    assert np.array_equal(result[..., :3], median(pixels[..., :3]))


def test_a_format_without_alpha_says_so(tmp_path):
    convert(write_png(tmp_path / "a.png", noise(8, 8, 4)), "b.jpg", warns="alpha")


def test_a_palette_is_expanded_with_its_transparency(tmp_path):
    palette = np.array([(255, 0, 0, 0), (0, 255, 0, 128), (0, 0, 255, 255)])
    indices = noise(8, 9, top=2)
    source = write_png(tmp_path / "a.png", indices, palette=palette.tolist(), bitdepth=2)
    assert np.array_equal(read_image(source).pixels, palette[indices])
    assert np.array_equal(frames(convert(source))[0][0], palette[indices])


def test_a_colour_key_becomes_alpha(tmp_path):
    pixels = noise(18, 20, dtype="uint16", top=3)
    source = write_png(tmp_path / "a.png", pixels, transparent=2)
    assert np.array_equal(read_png(convert(source, filter=MEDIAN))[0][..., 1] == 0, pixels == 2)


def test_a_tiff_palette_of_unrelated_colours_is_expanded(tmp_path):
    table, indices = noise(3, 256).astype(np.uint16) * 257, noise(18, 20)
    tifffile.imwrite(tmp_path / "a.tif", indices, colormap=table)
    result = tifffile.imread(convert(tmp_path / "a.tif", filter=MEDIAN))
    assert np.array_equal(result, median(table.T[indices] // 257))


def test_a_tiff_palette_s_nodata_becomes_transparent(tmp_path):
    table, indices = noise(3, 256).astype(np.uint16) * 257, noise(18, 20, top=9)
    tifffile.imwrite(tmp_path / "a.tif", indices, colormap=table, extratags=[(42113, "s", 0, "3")])
    with tifffile.TiffFile(convert(tmp_path / "a.tif", None, MEDIAN, warns="palette")) as result:
        assert np.array_equal(result.asarray()[..., 3] == 0, indices == 3)
        assert result.pages[0].extrasamples == (2,) and 42113 not in result.pages[0].tags


@pytest.mark.parametrize("table", ["grey", "heat", "imagej"])
def test_a_display_table_is_kept_with_its_grey_data(tmp_path, table):
    ramp = np.linspace(0, 1, 256)
    colours = {
        "grey": [ramp**2] * 3,
        "heat": [np.clip(3 * ramp - start, 0, 1) for start in range(3)],
        "imagej": noise(3, 256) / 255,
    }[table]
    colour_map, pixels = (np.array(colours) * 65535).astype(np.uint16), noise(18, 20)
    tifffile.imwrite(tmp_path / "a.tif", pixels, colormap=colour_map, imagej=table == "imagej")
    with tifffile.TiffFile(convert(tmp_path / "a.tif", filter=MEDIAN)) as result:
        assert np.array_equal(result.asarray(), median(pixels))
        assert np.array_equal(result.pages[0].colormap, colour_map)
        assert result.pages[0].photometric.name == "PALETTE"
    convert(tmp_path / "a.tif", "b.png", warns="colour table")


@pytest.mark.parametrize("dtype", ["uint8", "int16", "float32"])
@pytest.mark.parametrize(
    "storage",
    [
        {"compression": "lzw", "predictor": True},
        {"compression": "zlib", "predictor": True, "tile": (16, 32)},
        {"compression": "zstd", "bigtiff": True},
        {"compression": "lzma", "byteorder": ">"},
        {"compression": "packbits", "rowsperstrip": 5},
        {"compression": "zlib", "predictor": True, "planarconfig": "separate", "tile": (16, 16)},
        {"planarconfig": "separate", "bigtiff": True, "byteorder": ">"},
    ],
    ids=str,
)
def test_tiff_storage_is_kept(tmp_path, storage, dtype):
    pixels = noise(21, 37, 3, dtype=dtype)
    arrange = (lambda a: np.moveaxis(a, 2, 0)) if "planarconfig" in storage else np.asarray
    tifffile.imwrite(tmp_path / "a.tif", arrange(pixels), photometric="rgb", **storage)
    output = convert(tmp_path / "a.tif", filter=MEDIAN)
    with tifffile.TiffFile(tmp_path / "a.tif") as old, tifffile.TiffFile(output) as new:
        assert np.array_equal(new.asarray(), arrange(median(pixels)))
        assert (new.is_bigtiff, new.byteorder) == (old.is_bigtiff, old.byteorder)
        for key in ("compression", "predictor", "planarconfig", "tile"):
            assert getattr(new.pages[0], key) == getattr(old.pages[0], key)
    tool("tiffinfo", "-D", output)


def test_every_band_of_a_multiband_tiff_is_filtered(tmp_path):
    pixels = noise(18, 20, 7, dtype="int16")
    tifffile.imwrite(tmp_path / "a.tif", pixels, photometric="minisblack", planarconfig="contig")
    result = tifffile.imread(convert(tmp_path / "a.tif", filter=MEDIAN))
    assert np.array_equal(result, median(pixels))


def test_samples_after_rgb_pass_through_unless_they_are_called_bands(tmp_path):
    source, pixels = tmp_path / "a.tif", noise(18, 20, 5)
    tifffile.imwrite(source, pixels, photometric="rgb", planarconfig="contig", extrasamples=(0, 2))
    result = tifffile.imread(convert(source, filter=MEDIAN, warns="--all-bands"))
    assert np.array_equal(result, np.dstack([median(pixels[..., :3]), pixels[..., 3:]]))
    with tifffile.TiffFile(convert(source, filter=MEDIAN, all_bands=True)) as file:
        assert np.array_equal(file.asarray(), np.dstack([median(pixels[..., :4]), pixels[..., 4]]))
        assert file.pages[0].extrasamples == (0, 2)


@pytest.mark.parametrize("name", ["b.tif", "b.png", "b.bmp", "b.pbm", "b.gif"])
def test_a_fax_looks_the_same_in_every_format(tmp_path, name):
    source = tmp_path / "a.tif"
    PIL.Image.fromarray(noise(9, 13) > 99).save(source, compression="group4", tiffinfo={262: 0})
    assert np.array_equal(frames(convert(source, name))[0][0], frames(source)[0][0])


def test_min_is_white_keeps_its_numbers_in_tiff_and_its_look_in_png(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", pixels := noise(8, 9), photometric="miniswhite")
    with tifffile.TiffFile(convert(tmp_path / "a.tif")) as result:
        assert result.pages[0].photometric == 0 and np.array_equal(result.asarray(), pixels)
    assert np.array_equal(read_png(convert(tmp_path / "a.tif", "b.png"))[0], 255 - pixels)


@pytest.mark.parametrize("old", ["tif", "jpg"])
@pytest.mark.parametrize("new", ["tif", "jpg"])
def test_cmyk_keeps_its_inks(tmp_path, old, new):
    source = tmp_path / f"a.{old}"
    PIL.Image.fromarray(smooth()).convert("CMYK").save(source)
    with PIL.Image.open(convert(source, f"b.{new}", MEDIAN)) as result:
        assert result.mode == "CMYK"
        assert np.abs(np.array(result) - frames(source, "CMYK")[0][0].astype(int)).mean() < 2
    assert "CMYK" in refusal(source, "b.png")


def test_lab_does_not_wrap_around_neutral(tmp_path):
    signed = np.zeros((20, 20, 3), np.int8)
    signed[::2, :, 1:], signed[1::2, :, 1:] = 3, -3
    tifffile.imwrite(tmp_path / "a.tif", signed.view(np.uint8), photometric="cielab")
    result = tifffile.imread(convert(tmp_path / "a.tif", filter="mean:window=3"))
    assert np.abs(result.view(np.int8)).max() == 1


def test_premultiplied_alpha(tmp_path):
    pixels = np.zeros((20, 20, 4), np.uint8)
    pixels[:, :10] = 100, 50, 0, 100
    tifffile.imwrite(tmp_path / "a.tif", pixels, extrasamples=[1])
    assert not tifffile.imread(convert(tmp_path / "a.tif", filter="mean"))[:, 10:].any()
    assert read_png(convert(tmp_path / "a.tif", "b.png"))[0][0, 0].tolist() == [255, 128, 0, 100]
