"""Stacks keep their planes and axes, and animations their frames and timing."""

import imagecodecs
import numpy as np
import PIL.Image
import pytest
import tifffile
from images.pictures import MEDIAN, attempt, convert, frames, noise, refusal, smooth
from scipy.ndimage import median_filter

from denoise_cli.images import open_image
from denoise_cli.images.formats.tiff import writer
from denoise_cli.images.formats.tiff.reader import Reader
from denoise_cli.images.planes import channels_of
from denoise_cli.planning.survey import noise_of


def median(pixels):
    return median_filter(pixels, 3, mode="nearest", axes=(-2, -1))


@pytest.mark.parametrize("slices", [3, 4])
@pytest.mark.parametrize("old", ["tif", "npy"])
def test_a_few_grey_slices_never_become_rgb(tmp_path, slices, old):
    pixels = noise(slices, 18, 20)
    tifffile.imwrite(tmp_path / "a.tif", pixels, photometric="minisblack", metadata=None)
    np.save(tmp_path / "a.npy", pixels)
    with tifffile.TiffFile(convert(tmp_path / f"a.{old}", "b.tif", MEDIAN)) as result:
        assert [page.photometric.name for page in result.pages] == ["MINISBLACK"] * slices
        assert np.array_equal(result.asarray(), median(pixels))
    assert f"its {slices} planes" in refusal(tmp_path / f"a.{old}", "b.png")


@pytest.mark.parametrize("shape", [(2, 3, 8, 9), (1, 8, 9), (8, 9, 1), (2, 8, 9, 3)])
@pytest.mark.parametrize("order", "CF")
def test_an_array_keeps_its_shape(tmp_path, shape, order):
    np.save(tmp_path / "a.npy", pixels := np.asarray(noise(*shape), order=order))
    assert np.array_equal(np.load(convert(tmp_path / "a.npy")), pixels)
    tiff = tifffile.imread(convert(tmp_path / "a.npy", "b.tif"))
    assert np.array_equal(tiff.squeeze(), pixels.squeeze())


@pytest.mark.parametrize(
    ("shape", "axes", "taken"),
    [((20, 24, 7), (0, 1), "7 bands"), ((7, 20, 24), (1, 2), "7 planes")],
)
def test_an_array_s_layout_is_stated(tmp_path, shape, axes, taken):
    np.save(tmp_path / "a.npy", pixels := noise(*shape))
    (note,) = attempt(tmp_path / "a.npy", tmp_path / "b.npy", MEDIAN).notes
    assert f"{taken}, 24 wide and 20 high" in note
    expected = median_filter(pixels, 3, mode="nearest", axes=axes)
    assert np.array_equal(np.load(tmp_path / "b.npy"), expected)


@pytest.mark.parametrize("truncate", [False, True])
@pytest.mark.parametrize("order", "<>")
def test_an_imagej_hyperstack_survives(tmp_path, truncate, order):
    source, pixels = tmp_path / "a.tif", noise(2, 3, 2, 17, 19, dtype="uint16")
    metadata = {"axes": "TZCYX", "unit": "um", "spacing": 0.5, "Info": "5 µm", "Labels": ["é"] * 12}
    tifffile.imwrite(
        source, pixels, imagej=True, metadata=metadata, truncate=truncate, byteorder=order
    )
    source.write_bytes(source.read_bytes().replace(b"unit=um", b"unit=\xb5m"))
    output = convert(source, filter=MEDIAN)
    with tifffile.TiffFile(source) as old, tifffile.TiffFile(output) as new:
        assert new.series[0].axes == "TZCYX" and len(new.pages) == len(old.pages)
        assert new.imagej_metadata == old.imagej_metadata
        assert new.imagej_metadata["unit"] == "µm"
        assert np.array_equal(new.asarray(), median(pixels))
        # ImageJ reads the first directory, and then expects the planes end to end.
        start = new.pages[0].dataoffsets[0]
    assert output.read_bytes()[start:].startswith(median(pixels).astype(order + "u2").tobytes())


def test_every_ome_series_and_pyramid_level_is_filtered(tmp_path):
    source = tmp_path / "a.ome.tif"
    first, second = noise(2, 3, 32, 40, dtype="uint16"), noise(4, 18, 20)
    grey = {"photometric": "minisblack"}
    with tifffile.TiffWriter(source) as file:
        file.write(first, subifds=1, metadata={"axes": "CZYX", "PhysicalSizeXUnit": "µm"}, **grey)
        file.write(first[..., ::2, ::2], subfiletype=1, **grey)
        file.write(second, metadata={"axes": "TYX"}, **grey)
    with tifffile.TiffFile(convert(source, "b.ome.tif", MEDIAN)) as result:
        assert result.ome_metadata == tifffile.tiffcomment(source) and "µm" in result.ome_metadata
        assert [series.axes for series in result.series] == ["CZYX", "TYX"]
        assert np.array_equal(result.series[0].asarray(), median(first))
        assert np.array_equal(result.series[0].levels[1].asarray(), median(first[..., ::2, ::2]))
        assert np.array_equal(result.series[1].asarray(), median(second))


def test_ome_follows_a_new_type_and_name(tmp_path):
    source = tmp_path / "a.ome.tif"
    tifffile.imwrite(source, pixels := noise(2, 8, 9), metadata={"axes": "ZYX", "UUID": "1"})
    link = '><UUID FileName="a.ome.tif">urn:uuid:1</UUID></TiffData>'
    text = tifffile.tiffcomment(source).replace('PlaneCount="2"/>', f'PlaneCount="2"{link}')
    tifffile.tiffcomment(source, text)
    output = convert(source, "b&c.ome.tif", dtype="float32")
    assert 'FileName="b&amp;c.ome.tif"' in tifffile.tiffcomment(output)
    assert 'Type="float"' in tifffile.tiffcomment(output)
    np.testing.assert_array_equal(tifffile.imread(output), pixels.astype("f4"), strict=True)


@pytest.mark.parametrize("states_its_uuid", [True, False])
def test_one_file_of_an_ome_set_is_read_alone(tmp_path, states_its_uuid):
    pixels, links = noise(2, 3, 8, 9), ""
    for time, name in enumerate("ab"):
        link = f'<UUID FileName="{name}.ome.tif">urn:uuid:{name}</UUID>'
        links += f'<TiffData FirstT="{time}" IFD="0" PlaneCount="3">{link}</TiffData>'
    for planes, name in zip(pixels, "ab", strict=True):
        own = f' UUID="urn:uuid:{name}"' if states_its_uuid else ""
        text = (
            f'<?xml version="1.0"?><OME{own}><Image><Pixels DimensionOrder="XYZTC" SizeX="9" '
            f'SizeY="8" SizeZ="3" SizeT="2" SizeC="1">{links}</Pixels></Image></OME>'
        )
        path = tmp_path / f"{name}.ome.tif"
        tifffile.imwrite(path, planes, photometric="minisblack", description=text, metadata=None)
    np.testing.assert_array_equal(tifffile.imread(path), pixels)
    with path.open("rb") as stream:
        contents = Reader(stream).contents()
    assert [each.shape for each in contents.stack.series] == [(3,)]
    np.testing.assert_array_equal(np.load(convert(path, "out.npy", warns="OME")), pixels[1])


def test_unequal_pages_and_masks(tmp_path):
    pages, mask = [noise(18, 20), noise(21, 17, dtype="float32")], noise(18, 20) > 99
    with tifffile.TiffWriter(tmp_path / "a.tif") as file:
        file.write(pages[0], metadata=None)
        file.write(mask, subfiletype=4, metadata=None)
        file.write(pages[1], metadata=None)
    with tifffile.TiffFile(convert(tmp_path / "a.tif", filter=MEDIAN)) as result:
        expected = [median(pages[0]), mask, median(pages[1])]
        for page, pixels in zip(result.pages, expected, strict=True):
            np.testing.assert_array_equal(page.asarray(), pixels, strict=True)
    assert "unequal" in refusal(tmp_path / "a.tif", "b.npy")


def test_a_volume_in_one_directory_is_filtered_by_slice(tmp_path):
    pixels = noise(5, 32, 32)
    tifffile.imwrite(tmp_path / "a.tif", pixels, volumetric=True, tile=(2, 16, 16))
    assert np.array_equal(
        tifffile.imread(convert(tmp_path / "a.tif", None, MEDIAN)), median(pixels)
    )


def test_an_output_too_large_for_tiff_becomes_bigtiff(tmp_path, monkeypatch):
    monkeypatch.setattr(writer, "_CLASSIC_BYTES", 40_000)
    tifffile.imwrite(tmp_path / "a.tif", pixels := noise(5, 50, 50))
    for dtype, big in (("uint8", False), ("float32", True)):
        with tifffile.TiffFile(convert(tmp_path / "a.tif", dtype=dtype)) as result:
            assert result.is_bigtiff == big and np.array_equal(result.asarray(), pixels)


def test_noise_is_pooled_by_channel(tmp_path):
    sigmas = np.array([2, 20])[:, None, None]
    pixels = np.random.default_rng(0).normal(500, sigmas, (12, 2, 64, 64)).astype(np.float32)
    tifffile.imwrite(tmp_path / "a.tif", pixels, imagej=True, metadata={"axes": "ZCYX"})
    with open_image(tmp_path / "a.tif") as file:
        found = [(each, noise_of(file, each)) for each in channels_of(file)]
    assert [each.planes for each, _ in found] == [tuple(range(c, 24, 2)) for c in (0, 1)]
    assert [model.sd(500) for _, model in found] == pytest.approx([2, 20], rel=0.15)


def save_animation(path, **settings):
    """Two frames differ by one pixel, which a median removes."""
    pictures = np.zeros((3, 20, 24, 4), np.uint8)
    pictures[:, :, :12] = 200, 0, 0, 255
    pictures[1, 5, 5] = 0, 200, 0, 255
    pictures[2, :, :6] = 0
    first, *others = map(PIL.Image.fromarray, pictures)
    timing = {"duration": [30, 120, 70], "loop": 0, "lossless": True}
    first.save(path, save_all=True, append_images=others, **timing | settings)
    pictures[1] = pictures[0]
    return pictures


@pytest.mark.parametrize("old", ["gif", "png", "webp"])
@pytest.mark.parametrize("new", ["gif", "png", "webp"])
def test_animations_keep_frames_and_timing(tmp_path, old, new):
    expected = save_animation(tmp_path / f"a.{old}", disposal=2 if old == "gif" else 0)
    output = convert(tmp_path / f"a.{old}", f"b.{new}", MEDIAN)
    pictures, durations = zip(*frames(output), strict=True)
    assert durations == (30, 120, 70)
    assert PIL.Image.open(output).info["loop"] == 0
    assert np.array_equal(np.array(pictures)[..., 3], expected[..., 3])
    assert np.array_equal(np.array(pictures)[:, :, 7:11], expected[:, :, 7:11])


@pytest.mark.parametrize("disposal", [0, 1, 2])
@pytest.mark.parametrize("blend", [0, 1])
@pytest.mark.parametrize("cover", [False, True])
def test_png_frames_are_composed(tmp_path, disposal, blend, cover):
    disposal = [0, disposal, disposal]
    save_animation(tmp_path / "a.png", disposal=disposal, blend=blend, default_image=cover, loop=3)
    output = convert(tmp_path / "a.png")
    assert PIL.Image.open(output).info["loop"] == 3
    old, new = (list(zip(*frames(path), strict=True)) for path in (tmp_path / "a.png", output))
    assert new[1] == old[1]
    # Pillow composes wrongly after a frame that is undone.
    expected = imagecodecs.apng_decode((tmp_path / "a.png").read_bytes())
    assert np.array_equal(new[0][cover:], expected[cover:])


def test_undoing_the_first_png_frame_clears_it(tmp_path):
    save_animation(tmp_path / "a.png", disposal=2)
    assert not frames(convert(tmp_path / "a.png"))[2][0].any()


def test_a_gif_with_too_many_colours_says_so(tmp_path):
    PIL.Image.fromarray(smooth()).save(tmp_path / "a.png")
    output = convert(tmp_path / "a.png", "b.gif", warns="256")
    ((decoded, _),) = frames(output, "RGB")
    assert np.abs(decoded - smooth().astype(int)).mean() < 6
