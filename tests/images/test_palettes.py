"""A palette keeps its indices wherever they can be held, and classes never lose them in silence."""

import numpy as np
import PIL.Image
import pytest
import tifffile
from images.pictures import MEDIAN, camera_exif, convert, frames, noise, smooth, write_png
from numpy.testing import assert_array_equal

from denoise_cli import DenoiseWarning, read_image, write_image

HOLDERS = ["png", "tif", "gif", "bmp"]
TABLE = noise(256, 3, seed=1)
TABLE[15] = TABLE[7]  # Two classes of one colour.
CLASSES = np.kron([[0, 7, 15], [15, 255, 3]], np.ones((12, 12))).astype(np.uint8)
COLOUR_MAP = TABLE.T.astype(np.uint16) * 257
NODATA = [(42113, "s", 0, "255")]


def indexed(indices=CLASSES):
    picture = PIL.Image.fromarray(indices)
    picture.putpalette(TABLE.tobytes())
    return picture


def mask(path, indices=CLASSES, **options):
    if path.suffix == ".tif":
        tifffile.imwrite(path, indices, photometric="palette", colormap=COLOUR_MAP, **options)
    else:
        indexed(indices).save(path, optimize=False, **options)
    return path


def assert_is_the_mask(path, indices=CLASSES):
    with PIL.Image.open(path) as picture:
        assert_array_equal(picture, indices)
        assert bytes(picture.getpalette()) == TABLE.tobytes()
        return picture.info


@pytest.mark.parametrize("old", [*HOLDERS, "tga", "pcx"])
def test_indices_and_table_cross_formats(tmp_path, old):
    source = mask(tmp_path / f"a.{old}")
    assert_array_equal(read_image(source).pixels, TABLE[CLASSES])
    for new in HOLDERS:
        warns = "DPI" if new == "gif" and old in ("bmp", "pcx") else None
        warns = "EXIF" if old == "tif" and new in ("gif", "bmp") else warns
        assert_is_the_mask(convert(source, f"b.{new}", compression=9, warns=warns))


def test_the_python_api_keeps_them_only_while_they_fit(tmp_path):
    image = read_image(mask(tmp_path / "a.png"))
    write_image(tmp_path / "b.png", image.with_colour(image.colour.copy()))
    assert_is_the_mask(tmp_path / "b.png")
    with pytest.warns(DenoiseWarning, match="palette"):
        write_image(tmp_path / "c.png", image.with_colour(image.colour // 2))
    assert_array_equal(PIL.Image.open(tmp_path / "c.png"), TABLE[CLASSES] // 2)


def test_a_filter_that_makes_no_new_colour_keeps_the_palette(tmp_path):
    clean = np.full((12, 12), 15, np.uint8)
    specked = clean.copy()
    specked[5, 5] = 3
    clean[5, 5] = 7  # The first entry of that colour.
    assert_is_the_mask(convert(mask(tmp_path / "a.png", specked), filter=MEDIAN), clean)


def test_formats_without_a_palette_get_the_numbers_if_they_are_for_numbers(tmp_path):
    source = mask(tmp_path / "a.png")
    assert_array_equal(np.load(convert(source, "b.npy", warns="palette")), CLASSES, strict=True)
    assert_array_equal(PIL.Image.open(convert(source, "b.pgm", warns="palette")), CLASSES)
    assert_array_equal(PIL.Image.open(convert(source, "b.webp", warns="palette")), TABLE[CLASSES])


def test_nodata_and_a_transparent_index_stand_for_each_other(tmp_path):
    source = mask(tmp_path / "a.tif", extratags=NODATA)
    with tifffile.TiffFile(convert(source, compression=9)) as file:
        assert_array_equal(file.asarray(), CLASSES)
        assert file.pages[0].nodata == 255
    assert assert_is_the_mask(convert(source, "b.png"))["transparency"] == 255
    assert assert_is_the_mask(convert(source, "b.gif", warns="EXIF"))["transparency"] == 255
    assert_is_the_mask(convert(source, "b.bmp", warns="nodata value"))
    with tifffile.TiffFile(convert(tmp_path / "b.png", "c.tif", warns="index 255")) as file:
        assert_array_equal(file.asarray(), CLASSES)
        assert file.pages[0].nodata == 255


def test_partial_transparency(tmp_path):
    opacity = bytes([255, 255, 255, 100, 255, 255, 255, 0])
    source = mask(tmp_path / "a.png", transparency=opacity)
    assert assert_is_the_mask(convert(source, compression=9))["transparency"] == opacity
    assert_array_equal(frames(convert(source, "b.tif"))[0][0], frames(source)[0][0])
    assert_array_equal(tifffile.imread(convert(tmp_path / "b.tif", compression=9))[..., 0], CLASSES)
    assert_is_the_mask(convert(source, "b.gif", warns="transparency"))


def test_nodata_neither_spreads_nor_is_filled(tmp_path):
    indices = np.full((20, 20), 7, np.uint8)
    indices[:, :5], indices[:, 15:] = 255, 3
    source = mask(tmp_path / "a.tif", indices, extratags=NODATA)
    result = tifffile.imread(convert(source, filter="mean:window=3", warns="palette"))
    assert_array_equal(result[..., 3] == 0, indices == 255)
    assert (result[:, 5, :3] == TABLE[7]).all()


def test_an_unchanged_plane_of_a_stack_keeps_its_indices(tmp_path):
    flat = np.full_like(CLASSES, 15)
    source = mask(tmp_path / "a.tif", np.stack([flat, CLASSES]))
    assert_array_equal(tifffile.imread(convert(source, compression=9)), [flat, CLASSES])
    assert_array_equal(np.load(convert(source, "b.npy", warns="palette")), [flat, CLASSES])
    with tifffile.TiffFile(convert(source, filter="mean", warns="palette")) as file:
        assert [series.shape for series in file.series] == [flat.shape, (*flat.shape, 3)]
        assert_array_equal(file.asarray(), flat)


@pytest.mark.parametrize("old", ["gif", "png"])
@pytest.mark.parametrize("new", ["gif", "png"])
def test_an_animation_keeps_its_indices(tmp_path, old, new):
    planes = [CLASSES, CLASSES[::-1].copy()]
    second = {"save_all": True, "append_images": [indexed(planes[1])], "duration": 100}
    if old == "gif":
        second["palette"] = TABLE.tobytes()
    source = mask(tmp_path / f"a.{old}", **second)
    before = [read_image(source, plane=n).indexed.indices for n in (0, 1)]
    output = convert(source, f"b.{new}", compression=9)
    assert_array_equal([read_image(output, plane=n).indexed.indices for n in (0, 1)], before)
    assert_array_equal([frame for frame, _ in frames(output, "RGB")], TABLE[planes])


def test_an_animation_that_outgrows_its_palette_is_all_in_colours(tmp_path):
    flat = np.full_like(CLASSES, 15)
    source = mask(tmp_path / "a.png", flat, save_all=True, append_images=[indexed()])
    first, second = frames(convert(source, filter="mean:window=3", warns="palette"), "RGB")
    assert_array_equal(first[0], TABLE[flat])
    assert_array_equal(second[0][6::12, 6::12], TABLE[CLASSES[6::12, 6::12]])


def test_indices_are_turned_upright_with_the_picture(tmp_path):
    source = mask(tmp_path / "a.png", exif=camera_exif(6))
    assert_is_the_mask(convert(source, "b.bmp", warns="EXIF"), np.rot90(CLASSES, -1))


def test_more_classes_than_a_png_palette_holds_become_grey_levels(tmp_path):
    indices = CLASSES.astype(np.uint16) * 9
    tifffile.imwrite(tmp_path / "a.tif", indices, colormap=noise(3, 65536, dtype="uint16"))
    assert_array_equal(tifffile.imread(convert(tmp_path / "a.tif", compression=9)), indices)
    assert_array_equal(
        PIL.Image.open(convert(tmp_path / "a.tif", "b.png", warns="palette")), indices
    )


def test_a_photograph_or_a_ramp_of_greys_loses_nothing_with_its_palette(tmp_path):
    photograph = PIL.Image.fromarray(smooth() // 2 + noise(32, 48, 3, top=40)).quantize(200)
    photograph.save(source := tmp_path / "a.png")
    assert_array_equal(PIL.Image.open(convert(source, "b.bmp")), photograph)
    assert PIL.Image.open(convert(source, filter="mean")).mode == "RGB"
    assert np.load(convert(source, "b.npy")).shape == (32, 48, 3)
    greys = [(level,) * 3 for level in range(0, 256, 17)]
    convert(write_png(tmp_path / "c.png", noise(20, 20, top=15), palette=greys), filter="mean")


def test_the_default_leaves_speckled_classes_alone(tmp_path):
    indices = np.kron(noise(6, 6, top=7), np.ones((16, 16), np.uint8))
    specks = noise(96, 96, seed=2) < 40
    indices[specks] = noise(96, 96, top=7, seed=3)[specks]
    for name, options in (("a.tif", {"extratags": NODATA}), ("b.tif", {"imagej": True})):
        output = convert(mask(tmp_path / name, indices, **options), filter="auto", compression=9)
        assert_array_equal(tifffile.imread(output), indices)
