"""Files that were once misread, refused, or slow."""

import io
import struct
import zlib

import imagecodecs
import numpy as np
import PIL.Image
import pytest
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st
from images.pictures import MEDIAN, attempt, convert, noise, refusal, smooth
from numpy.testing import assert_array_equal

from denoise_cli import DenoiseWarning, Image, Metadata, read_image, write_image
from denoise_cli.images import exif

PICTURE = smooth(96, 96) // 2 + noise(96, 96, 3, top=40)


def jpeg(pixels=PICTURE, **options):
    stream = io.BytesIO()
    PIL.Image.fromarray(pixels).save(stream, "JPEG", **options)
    return stream.getvalue()


def larger(data):
    at = data.index(b"\xff\xc0") + 5
    return data[:at] + struct.pack(">HH", 8000, 8000) + data[at + 4 :]


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: data[: len(data) // 2] + b"\xff\xd9",
        lambda data: data[:1200] + data[1700:],
        larger,
    ],
)
def test_a_jpeg_whose_scan_is_damaged(tmp_path, damage):
    (source := tmp_path / "a.jpg").write_bytes(damage(jpeg()))
    assert "damaged" in refusal(source)


def test_a_progressive_jpeg_cut_between_scans(tmp_path):
    data = jpeg(progressive=True)
    (source := tmp_path / "a.jpg").write_bytes(data[: data.rindex(b"\xff\xc4")])
    assert "damaged" in refusal(source)


def test_a_damaged_jpeg_inside_a_tiff(tmp_path):
    tifffile.imwrite(source := tmp_path / "a.tif", PICTURE, compression="jpeg")
    with tifffile.TiffFile(source) as file:
        middle = file.pages[0].dataoffsets[0] + file.pages[0].databytecounts[0] // 2
    data = source.read_bytes()
    source.write_bytes(data[:middle] + b"\xff\xd9" + data[middle + 2 :])
    assert "damaged" in refusal(source)


@pytest.mark.parametrize("stray", [b"\1\2\3", bytes(300)])
def test_stray_bytes_are_no_damage(tmp_path, stray):
    data = jpeg().replace(b"\xff\xdb", stray + b"\xff\xdb", 1)
    (source := tmp_path / "a.jpg").write_bytes(data[:-2] + stray + data[-2:])
    assert_array_equal(read_image(source).pixels, PIL.Image.open(io.BytesIO(jpeg())))


@pytest.mark.parametrize(
    ("suffix", "marker", "options"),
    [(".jpg", 2, {}), (".jpg", 2, {"progressive": True}), (".gif", 1, {})],
)
def test_a_missing_end_marker_is_only_a_warning(tmp_path, suffix, marker, options):
    PIL.Image.fromarray(PICTURE).save(source := tmp_path / f"a{suffix}", **options)
    whole = read_image(source).pixels
    source.write_bytes(source.read_bytes()[:-marker])
    with pytest.warns(DenoiseWarning, match="end marker"):
        assert_array_equal(read_image(source).pixels, whole)
    convert(source, warns="end marker")


@pytest.mark.parametrize(
    ("bits", "greys"),
    [(8, [0, 255]), (4, range(16)), (4, range(0, 256, 17)), (1, [0, 255]), (1, [255, 0])],
)
def test_grey_palettes_in_bmp(tmp_path, bits, greys):
    indices = noise(5, 32, top=len(greys) - 1)
    rows = np.packbits(np.unpackbits(indices[::-1, :, None], axis=2)[..., -bits:]).tobytes()
    palette = b"".join(bytes([grey] * 3 + [0]) for grey in greys)
    header = struct.pack("<IiiHHIIiiII", 40, 32, 5, 1, bits, 0, 0, 0, 0, len(greys), 0)
    front = struct.pack("<2sI4xI", b"BM", 0, 54 + len(palette))
    (source := tmp_path / "a.bmp").write_bytes(front + header + palette + rows)
    image = read_image(source)
    assert_array_equal(
        np.atleast_3d(image.pixels)[..., 0] * (255 // int(image.limits[1])),
        np.array(greys)[indices],
    )


def test_planar_ycbcr_jpeg_tiff(tmp_path):
    planes = np.moveaxis(np.array(PIL.Image.fromarray(smooth()).convert("YCbCr")), -1, 0)
    coded = (imagecodecs.jpeg8_encode(np.ascontiguousarray(plane), 98) for plane in planes)
    layout = {
        "photometric": "ycbcr",
        "planarconfig": "separate",
        "subsampling": (1, 1),
        "rowsperstrip": 32,
    }
    tifffile.imwrite(
        source := tmp_path / "a.tif",
        coded,
        shape=planes.shape,
        dtype="u1",
        compression="jpeg",
        **layout,
    )
    assert np.abs(read_image(source).pixels - smooth().astype(int)).mean() < 2


def test_exif_that_points_at_itself_is_read_once():
    entries = struct.pack("<HHII", 34665, 4, 1, 8) * 5000 + struct.pack("<HHII", 274, 3, 1, 6)
    looped = b"II*\0\x08\0\0\0" + struct.pack("<H", 5001) + entries + bytes(4)
    assert list(exif.parse(looped)[1]) == [274]


@pytest.mark.parametrize("suffix", ["npy", "png", "tif", "gif", "bmp"])
def test_a_tiny_file_that_declares_a_huge_size_is_damaged(tmp_path, suffix):
    write_image(source := tmp_path / f"a.{suffix}", noise(8, 8))
    data, side = bytearray(source.read_bytes()), 40_000
    if suffix == "npy":
        data = data.replace(b"(8, 8), }" + b" " * 9, b"(9000000, 8, 8), }")
    elif suffix == "png":
        data[16:24] = struct.pack(">II", side, side)
        data[29:33] = zlib.crc32(data[12:29]).to_bytes(4)
    elif suffix == "tif":
        for code in (256, 257, 278):
            data = data.replace(
                struct.pack("<HHII", code, 4, 1, 8), struct.pack("<HHII", code, 4, 1, side)
            )
    else:
        form = "<HH" if suffix == "gif" else "<ii"
        data = data.replace(struct.pack(form, 8, 8), struct.pack(form, side, side))
    source.write_bytes(data)
    assert "damaged" in refusal(source)


@pytest.mark.parametrize(
    ("channels", "dtype", "white"),
    [(1, "u1", 3), (1, "u2", None), (2, "u2", None), (3, "u2", None), (4, "u1", None)],
)
def test_a_png_over_a_million_pixels_wide(tmp_path, channels, dtype, white):
    pixels = noise(2, 1_000_001, channels, dtype=dtype, top=white).squeeze()
    write_image(tmp_path / "a.png", Image.from_picture(pixels, Metadata(), white))
    assert_array_equal(read_image(tmp_path / "a.png").pixels, pixels)


def with_gain_map(path):
    first, second = (PIL.Image.fromarray(each) for each in (PICTURE, PICTURE[::4, ::4, 0]))
    first.save(path, "MPO", save_all=True, append_images=[second], xmp=b'<x hdrgm:Version="1.0"/>')
    return path


def test_a_gain_map_is_kept_where_the_index_says(tmp_path):
    source = with_gain_map(tmp_path / "a.jpg")
    output = convert(source, filter=MEDIAN)
    seconds = []
    for path in (source, output):
        data = path.read_bytes()
        with PIL.Image.open(path) as picture:
            (index := PIL.Image.Exif()).load(picture.info["mp"])
        (_, first_size, _, _), (_, _, offset, _) = struct.iter_unpack(
            index.endian + "4I", index[0xB002]
        )
        start = data.index(b"MPF\0") + 4 + offset
        seconds.append(data[start:])
    assert seconds[0] == seconds[1] and seconds[1].startswith(b"\xff\xd8")
    assert first_size == start
    convert(source, "b.png", warns="gain map")


def test_a_fax_stays_group_4(tmp_path):
    page = noise(300, 1001, top=1).astype(bool)
    PIL.Image.fromarray(page).save(source := tmp_path / "a.tif", compression="group4")
    with PIL.Image.open(convert(source)) as new:
        assert new.info["compression"] == "group4"
        assert_array_equal(new, page)


@pytest.fixture(scope="module")
def rich_files(tmp_path_factory):
    """One file for each parser that is ours, with as much of its structure as fits."""
    folder = tmp_path_factory.mktemp("rich")
    frames = [PIL.Image.fromarray(noise(9, 12, 3, seed=seed, top=3) * 80) for seed in range(3)]
    tags = PIL.Image.Exif()
    tags[274], tags.get_ifd(34665)[36867] = 6, "2020"
    for suffix in ("png", "gif", "webp", "tif"):
        frames[0].save(
            folder / f"a.{suffix}", save_all=True, append_images=frames[1:], exif=tags.tobytes()
        )
    frames[0].convert("P").save(folder / "a.bmp")
    image = Image.from_array(np.array(frames[0]), Metadata(exif=tags.tobytes()[6:]))
    for suffix in ("avif", "jp2"):
        write_image(folder / f"a.{suffix}", image)
    for suffix in ("ppm", "npy"):
        write_image(folder / f"a.{suffix}", image.pixels)
    with_gain_map(folder / "a.jpg")
    return {path.suffix: path.read_bytes() for path in sorted(folder.iterdir())}


@pytest.mark.filterwarnings("ignore")
@settings(max_examples=600)
@given(st.data())
def test_damage_anywhere_ends_in_a_result_or_one_line(rich_files, tmp_path_factory, data):
    suffix = data.draw(st.sampled_from(list(rich_files)))
    content = bytearray(rich_files[suffix])
    for _ in range(data.draw(st.integers(1, 3))):
        start = data.draw(st.integers(0, min(len(content), 1200)))
        new = data.draw(st.binary(max_size=4))
        content[start : start + data.draw(st.sampled_from([len(new), len(new), 7]))] = new
    (source := tmp_path_factory.mktemp("damaged") / f"a{suffix}").write_bytes(content)
    error = attempt(source, output := source.with_stem("b"), "dilate", max_pixels=10**5).error
    assert output.exists() == (error is None)
    assert "\n" not in (error or "") and not (error or "").startswith(f"{source}: unexpected")
    assert source.read_bytes() == content
