"""Metadata survives where the format can hold it, and one warning names the rest."""

import numpy as np
import PIL.Image
import png
import pytest
import tifffile
from images.pictures import ICC, XMP, camera_exif, convert, frames, noise, smooth, tool
from PIL import ImageOps, JpegImagePlugin, PngImagePlugin

RICH = ["jpg", "png", "tif", "webp"]


def displayed(path):
    with PIL.Image.open(path) as picture:
        return np.array(ImageOps.exif_transpose(picture).convert("RGB")).astype(int)


@pytest.mark.parametrize("old", RICH)
@pytest.mark.parametrize("new", RICH)
def test_icc_exif_xmp_and_dpi_cross_formats(tmp_path, old, new):
    source, exif, text = tmp_path / f"a.{old}", camera_exif(), PngImagePlugin.PngInfo()
    text.add_itxt("XML:com.adobe.xmp", XMP.decode(), zip=True)
    if old == "tif":
        exif[700] = XMP
    PIL.Image.fromarray(smooth()).save(
        source, icc_profile=ICC, exif=exif.tobytes(), xmp=XMP, pnginfo=text, dpi=(300, 300)
    )
    loses_dpi = new == "webp" != old
    output = convert(source, f"b.{new}", "median", warns="DPI" if loses_dpi else None)
    with PIL.Image.open(output) as result:
        exif = result.getexif()
        assert (result.info["icc_profile"], result.info["xmp"]) == (ICC, XMP)
        assert (exif[274], exif[271]) == (6, "Maker")
        assert exif.get_ifd(34665)[36867] == "2020:01:02 03:04:05"
        assert exif.get_ifd(34853)[1] == "N"
        if "webp" not in (old, new):
            assert tuple(map(float, result.info["dpi"])) == pytest.approx((300, 300), abs=0.01)


@pytest.mark.parametrize("orientation", range(9))
def test_the_picture_displays_the_same_way_up(tmp_path, orientation):
    source = tmp_path / "a.png"
    PIL.Image.fromarray(noise(6, 9, 3)).save(source, exif=camera_exif(orientation))
    for output in (
        convert(source),
        convert(source, "b.webp"),
        convert(source, "b.bmp", warns="EXIF"),
    ):
        assert np.array_equal(displayed(output), displayed(source))


def test_png_text_and_gamma(tmp_path):
    text = PngImagePlugin.PngInfo()
    text.add_text("Title", "café", zip=True)
    text.add_itxt("Author", "日本語", "ja")
    text.add_text("Comment", "plain")
    text.add(b"gAMA", (55000).to_bytes(4))
    PIL.Image.fromarray(smooth()).save(tmp_path / "a.png", pnginfo=text, dpi=(72, 144))
    output = convert(tmp_path / "a.png", filter="median")
    chunks = [set(png.Reader(bytes=p.read_bytes()).chunks()) for p in (tmp_path / "a.png", output)]
    assert {kind for kind, _ in chunks[0] ^ chunks[1]} == {b"IDAT"}
    output = convert(tmp_path / "a.png", "b.jpg", warns="PNG text, PNG gamma")
    assert PIL.Image.open(output).info["comment"] == b"plain"


def test_geotiff_tags(tmp_path):
    geo = [
        (33550, "d", 3, (30.0, 30.0, 0.0)),
        (33922, "d", 6, (0, 0, 0, 500000.5, 4e6, 0)),
        (34735, "H", 8, (1, 1, 0, 1, 3072, 0, 1, 32633)),
        (42112, "s", 0, "<GDALMetadata/>"),
        (42113, "s", 0, "0"),
    ]
    tifffile.imwrite(tmp_path / "a.tif", noise(20, 20), extratags=geo)
    with tifffile.TiffFile(convert(tmp_path / "a.tif", filter="median")) as result:
        assert [result.pages[0].tags[tag[0]].value for tag in geo] == [tag[3] for tag in geo]
    convert(tmp_path / "a.tif", "b.png", warns="GeoTIFF tags, GDAL metadata, nodata value")


def test_a_page_keeps_both_of_its_descriptions(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", noise(8, 9), description="5 µm".encode())
    with tifffile.TiffFile(convert(tmp_path / "a.tif")) as result:
        page = result.pages[0]
        assert (page.description, page.description1) == ("5 µm", '{"shape": [8, 9]}')


@pytest.mark.parametrize("suffix", ["gif", "bmp"])
def test_simple_formats_keep_a_profile(tmp_path, suffix):
    PIL.Image.fromarray(noise(8, 9, 3)).save(tmp_path / "a.png", icc_profile=ICC)
    output = convert(convert(tmp_path / "a.png", f"b.{suffix}"), filter="median")
    assert tool("exiftool", "-b", "-ICC_Profile", output) == ICC


def test_jpeg_keeps_long_profiles_iptc_and_what_follows_the_picture(tmp_path):
    source, profile = tmp_path / "a.jpg", ICC + bytes(range(256)) * 600
    iptc = b"\xff\xed\x00\x10Photoshop 3.0\0"
    PIL.Image.fromarray(smooth()).save(source, icc_profile=profile, extra=iptc, progressive=True)
    source.write_bytes(source.read_bytes() + b"a motion photo's video")
    output = convert(source, filter="median")
    assert PIL.Image.open(output).info["icc_profile"] == profile
    assert iptc in output.read_bytes() and output.read_bytes().endswith(b"photo's video")


@pytest.mark.parametrize(("quality", "subsampling"), [(40, 2), (92, 1), (99, 0)])
def test_jpeg_keeps_its_quality_or_better(tmp_path, quality, subsampling):
    source = tmp_path / "a.jpg"
    PIL.Image.fromarray(smooth()).save(source, quality=quality, subsampling=subsampling)
    old, new = PIL.Image.open(source), PIL.Image.open(convert(source, filter="median"))
    assert JpegImagePlugin.get_sampling(new) == subsampling
    for index in (0, 1):
        assert np.less_equal(new.quantization[index], old.quantization[index]).all()
    asked = PIL.Image.open(convert(source, "c.jpg", quality=50))
    assert asked.quantization[0][0] == 16  # The standard's own table.


def test_a_new_jpeg_is_not_at_a_library_s_default_quality(tmp_path):
    PIL.Image.fromarray(smooth()).save(tmp_path / "a.png")
    assert PIL.Image.open(convert(tmp_path / "a.png", "b.jpg")).quantization[0][0] == 2


def test_webp_stays_lossless_or_lossy(tmp_path):
    picture = PIL.Image.fromarray(smooth())
    picture.save(tmp_path / "exact.webp", lossless=True)
    picture.save(tmp_path / "lossy.webp", quality=90)
    assert np.array_equal(frames(convert(tmp_path / "exact.webp"), "RGB")[0][0], smooth())
    lossy = convert(tmp_path / "lossy.webp", filter="median").read_bytes()
    assert b"VP8 " in lossy
    assert len(lossy) > len(
        convert(tmp_path / "lossy.webp", None, "median", quality=90).read_bytes()
    )


@pytest.mark.parametrize("suffix", ["jpg", "webp", "gif"])
def test_a_plain_copy_of_a_lossy_file_loses_nothing(tmp_path, suffix):
    PIL.Image.fromarray(smooth()).save(source := tmp_path / f"a.{suffix}")
    assert convert(source, copies=True).read_bytes() == source.read_bytes()
