"""DICOM's ways of storing pixels: each is carried, with its tags made to fit, or refused."""

import shutil
import subprocess
from pathlib import Path

import imagecodecs
import numpy as np
import pydicom
import pytest
from images.pictures import MEDIAN, attempt, convert, noise, read_png, refusal, smooth
from images.test_dicom import dataset_of, saved
from numpy.testing import assert_array_equal
from pydicom import uid
from pydicom.encaps import encapsulate, get_frame
from pydicom.pixels import apply_color_lut, pack_bits
from scipy.ndimage import median_filter

from denoise_cli import read_image

COLOURS = ("Red", "Green", "Blue")
LEVELS = np.arange(256)
ORANGE = np.tile(np.array([200, 60, 44], "u1"), (16, 16, 1))
SPECKED = ORANGE.copy()
"""A file in which no sample changes is copied, so the median needs something to remove."""
SPECKED[4, 4] += 20
SAMPLES = Path(pydicom.__file__).parent / "data/test_files"


def median(pixels, axes=(0, 1)):
    return median_filter(pixels, 3, mode="nearest", axes=axes)


def item(**tags):
    dataset = pydicom.Dataset()
    dataset.update(tags)
    return dataset


def coded(dataset, *frames):
    dataset.add(pydicom.DataElement("PixelData", "OB", encapsulate([bytes(f) for f in frames])))
    dataset["PixelData"].is_undefined_length = True
    return dataset


def filtered(dataset, tmp_path, syntax=None, filter=MEDIAN, **settings):
    source = saved(dataset, tmp_path / "a.dcm", syntax)
    return pydicom.dcmread(convert(source, filter=filter, **settings))


def run(program, *arguments):
    if not shutil.which(program):
        pytest.skip(f"{program} is not installed")
    return subprocess.run([program, *arguments], capture_output=True, text=True).stderr


def new_errors(tmp_path):
    before, after = (
        {line for line in run("dciodvfy", tmp_path / name).splitlines() if "Error" in line}
        for name in ("a.dcm", "out.dcm")
    )
    return after - before


def with_palette(pixels, table, first=0, words="<u2", **tags):
    dataset = dataset_of(pixels, PhotometricInterpretation="PALETTE COLOR")
    dataset.update(tags)
    for name, column in zip(COLOURS, np.transpose(table), strict=True):
        dataset.add_new(f"{name}PaletteColorLookupTableDescriptor", "US", [len(table), first, 16])
        data = (256 * column).astype(words).tobytes()
        dataset.add_new(f"{name}PaletteColorLookupTableData", "OW", data)
    return dataset


@pytest.mark.parametrize("syntax", [uid.ExplicitVRLittleEndian, uid.ExplicitVRBigEndian])
def test_an_ultrasounds_ramp_is_filtered_and_its_palette_and_colours_stay(tmp_path, syntax):
    table = np.column_stack([LEVELS * 255 // 199] * 3)
    table[200:] = np.column_stack([4 * LEVELS[:56], [0] * 56, [90] * 56])
    pixels = noise(24, 24, top=199)
    pixels[:6], pixels[20, 20] = 200 + noise(6, 24, top=55), 255
    words = "<u2" if syntax.is_little_endian else ">u2"
    old = with_palette(pixels, table, words=words, SOPClassUID=uid.UltrasoundImageStorage)
    new = filtered(old, tmp_path, syntax)
    assert new.group_dataset(0x28) == old.group_dataset(0x28)
    assert_array_equal(new.pixel_array[pixels >= 200], pixels[pixels >= 200])
    assert new.pixel_array[pixels < 200].max() < 200
    assert_array_equal(new.pixel_array[7:19], median(pixels)[7:19])
    assert_array_equal(read_image(tmp_path / "a.dcm").pixels, table[pixels])
    assert not new_errors(tmp_path)


HOT = np.column_stack([2 * LEVELS, 2 * LEVELS - 256, 4 * LEVELS - 768]).clip(0, 255)
RAINBOW = np.column_stack([383 - abs(4 * LEVELS - at) for at in (768, 512, 256)]).clip(0, 255)


@pytest.mark.parametrize("table", [HOT, RAINBOW], ids=["hot", "rainbow"])
def test_a_ramp_of_colours_is_filtered_by_its_levels(tmp_path, table):
    pixels = 1000 + noise(16, 16).astype("u2")
    new = filtered(with_palette(pixels, table, first=1000), tmp_path)
    assert_array_equal(table[new.pixel_array - 1000], table[median(pixels) - 1000])


def test_a_segmented_palette_is_read(tmp_path):
    dataset = dataset_of(pixels := noise(16, 16), PhotometricInterpretation="PALETTE COLOR")
    for name, top in zip(COLOURS, (65535, 40000, 20000), strict=True):
        dataset.add_new(f"{name}PaletteColorLookupTableDescriptor", "US", [256, 0, 16])
        segments = np.array([0, 1, 0, 1, 255, top], "<u2").tobytes()
        dataset.add_new(f"Segmented{name}PaletteColorLookupTableData", "OW", segments)
    assert_array_equal(filtered(dataset, tmp_path).pixel_array, median(pixels))
    assert_array_equal(read_image(tmp_path / "a.dcm").pixels, apply_color_lut(pixels, dataset))


def test_a_palette_of_classes_is_never_averaged(tmp_path):
    table = np.array([[0, 0, 0], [255, 0, 0], [0, 255, 0], [0, 0, 255]])
    pixels = np.where(np.arange(16) < 8, 1, 3).astype("u1") * np.ones((16, 1), "u1")
    source = saved(with_palette(pixels, table), tmp_path / "a.dcm")
    assert "holds labels" in attempt(source, tmp_path / "b.dcm", "mean").notes[0]
    assert (tmp_path / "b.dcm").read_bytes() == source.read_bytes()
    converted = convert(source, "b.png", "mean", warns="DICOM tags")
    assert_array_equal(read_png(converted)[0], pixels)
    assert_array_equal(read_image(converted).pixels, table[pixels])
    insisted = pydicom.dcmread(convert(source, filter="mean:window=3", arrays=("all",)))
    assert_array_equal(insisted.pixel_array, pixels)


def test_a_supplemental_palettes_colours_stay(tmp_path):
    pixels = np.full((16, 16), 100, "u2")
    pixels[4:8] = 1024 + noise(4, 16, dtype="u2", top=255)
    tags = {"PhotometricInterpretation": "MONOCHROME2", "PixelPresentation": "COLOR"}
    new = filtered(with_palette(pixels, HOT, first=1024, **tags), tmp_path, filter="gaussian")
    assert_array_equal(new.pixel_array, pixels)


def without_jfif(jpeg):
    return jpeg[:2] + jpeg[4 + int.from_bytes(jpeg[4:6]) :]


YBR_JPEG = bytes(imagecodecs.jpeg8_encode(SPECKED, 98, subsampling="444"))
# Told that the samples are YCbCr already, the coder stores them as they are, and names no colour.
RGB_JPEG = without_jfif(
    bytes(imagecodecs.jpeg8_encode(SPECKED, 98, colorspace="YCbCr", subsampling="444"))
)


@pytest.mark.parametrize("syntax", [uid.JPEGBaseline8Bit, uid.JPEGExtended12Bit])
@pytest.mark.parametrize(
    ("stated", "jpeg"),
    [
        ("YBR_FULL_422", YBR_JPEG),
        ("YBR_FULL", without_jfif(YBR_JPEG)),
        ("RGB", YBR_JPEG),
        ("RGB", RGB_JPEG),
    ],
    ids=["ybr", "bare ybr", "mislabelled", "bare rgb"],
)
def test_a_jpegs_colours_are_converted_once(tmp_path, syntax, stated, jpeg):
    dataset = coded(dataset_of(ORANGE, PhotometricInterpretation=stated), jpeg)
    new = filtered(dataset, tmp_path, syntax, warns="uncompressed")
    assert np.abs(new.pixel_array.astype(int) - ORANGE).max() <= 2
    assert (new.LossyImageCompression, new.LossyImageCompressionMethod) == ("01", "ISO_10918_1")


def lossless_jpeg(pixels, **settings):
    if pixels.ndim == 3:
        settings |= {"colorspace": "RGB", "outcolorspace": "RGB"}
    return imagecodecs.jpeg8_encode(pixels, lossless=True, **settings)


def jpeg_2000(pixels, **settings):
    return imagecodecs.jpeg2k_encode(pixels, 0, codecformat="j2k", **settings)


CODERS = {
    uid.JPEGLosslessSV1: (lossless_jpeg, "dcmdjpeg"),
    uid.JPEGLSLossless: (imagecodecs.jpegls_encode, "dcmdjpls"),
    uid.JPEG2000Lossless: (jpeg_2000, None),
}


@pytest.mark.parametrize("syntax", CODERS, ids=lambda syntax: syntax.keyword)
@pytest.mark.parametrize("kind", ["8 bits in 16", "colour", "signed"])
def test_a_lossless_coding_is_kept(tmp_path, syntax, kind):
    (encode, decoder), tags = CODERS[syntax], {}
    pixels = stream = noise(16, 20, 3)
    if kind == "8 bits in 16":
        stream, tags = noise(16, 20), {"BitsStored": 8, "HighBit": 7}
        pixels = stream.astype("u2")
    elif kind == "signed":
        pixels = noise(16, 20, dtype="i2")
        stream = pixels.view("u2")
    elif syntax == uid.JPEG2000Lossless:
        tags = {"PhotometricInterpretation": "YBR_RCT"}
    frame = (
        encode(stream, bitspersample=16) if (kind, encode) == ("signed", lossless_jpeg) else None
    )
    old = coded(dataset_of(pixels, **tags), frame or encode(stream))
    is_kept = (syntax, kind) != (uid.JPEGLSLossless, "8 bits in 16")
    new = filtered(old, tmp_path, syntax, warns=None if is_kept else "uncompressed")
    assert (new.file_meta.TransferSyntaxUID == syntax) == is_kept
    assert new.group_dataset(0x28) == old.group_dataset(0x28)
    assert_array_equal(read_image(tmp_path / "out.dcm").pixels, median(pixels))
    if decoder:
        run(decoder, tmp_path / "out.dcm", tmp_path / "plain.dcm")
        new = pydicom.dcmread(tmp_path / "plain.dcm")
    assert_array_equal(new.pixel_array, median(pixels))


def test_an_overlay_in_a_compressed_frames_unused_bits_is_kept(tmp_path):
    pixels, marks = noise(16, 16, dtype="u2", top=4095), noise(16, 16, dtype="u2", top=1) << 15
    dataset = dataset_of(pixels, BitsStored=12, HighBit=11)
    dataset.add_new((0x6000, 0x0102), "US", 15)
    coded(dataset, lossless_jpeg(pixels | marks, bitspersample=16))
    frame = get_frame(filtered(dataset, tmp_path, uid.JPEGLosslessSV1).PixelData, 0)
    assert_array_equal(imagecodecs.jpeg8_decode(frame), median(pixels) | marks)


@pytest.mark.parametrize("dtype", ["u2", "i2"])
def test_samples_in_the_high_bits(tmp_path, dtype):
    words = noise(16, 16, dtype=dtype)
    new = filtered(dataset_of(words, BitsStored=12, HighBit=15), tmp_path)
    expected = median(words >> 4) << 4 | words & 15
    assert_array_equal(np.frombuffer(new.PixelData, dtype).reshape(16, 16), expected)


def test_frames_of_single_bits_that_start_within_a_byte(tmp_path):
    pixels = noise(3, 9, 11, top=1)
    dataset = dataset_of(pixels, BitsAllocated=1, BitsStored=1, HighBit=0)
    dataset.PixelData = pack_bits(pixels)
    assert filtered(dataset, tmp_path).PixelData == pack_bits(median(pixels, (1, 2)))


@pytest.mark.parametrize(("keyword", "dtype"), [("Float", "f4"), ("DoubleFloat", "f8")])
def test_float_pixel_data(tmp_path, keyword, dtype):
    pixels = noise(9, 11, dtype="f4").astype(dtype)
    dataset = dataset_of(noise(9, 11), BitsAllocated=8 * pixels.itemsize)
    del dataset.PixelData, dataset.BitsStored, dataset.HighBit, dataset.PixelRepresentation
    setattr(dataset, f"{keyword}PixelData", pixels.tobytes())
    assert_array_equal(filtered(dataset, tmp_path).pixel_array, median(pixels))


def test_subsampled_colour_becomes_rgb(tmp_path):
    dataset = dataset_of(ORANGE, PhotometricInterpretation="YBR_FULL_422")
    dataset.PixelData = bytes([100, 100, 96, 199]) * 127 + bytes([120, 100, 96, 199])
    new = filtered(dataset, tmp_path)
    assert new.PhotometricInterpretation == "RGB"
    assert np.abs(new.pixel_array.astype(int) - ORANGE).max() <= 1


@pytest.mark.parametrize("pixels", [smooth(32, 32), noise(32, 32)], ids=["colour", "grey"])
def test_the_icon_shows_the_output_and_no_thumbnail_stays_compressed(tmp_path, pixels):
    jpeg = imagecodecs.jpeg8_encode(pixels, 95)
    dataset = coded(dataset_of(pixels, SOPClassUID=uid.SecondaryCaptureImageStorage), jpeg)
    if pixels.ndim == 3:
        dataset.PhotometricInterpretation = "YBR_FULL_422"
    icon, thumbnail = (coded(pydicom.Dataset(dataset.group_dataset(0x28)), jpeg) for _ in "ab")
    dataset.IconImageSequence = [icon]
    dataset.private_block(0x0009, "Maker", create=True).add_new(1, "SQ", [thumbnail])
    new = filtered(dataset, tmp_path, uid.JPEGBaseline8Bit, warns="uncompressed")
    icon, thumbnail = new.IconImageSequence[0], new[0x0009, 0x1001][0]
    shown = np.frombuffer(icon.PixelData, "u1").reshape(32, 32)
    if pixels.ndim == 3:
        shown = apply_color_lut(shown, icon) >> 8
    assert np.abs(shown.astype(int) - new.pixel_array).mean() <= (4 if pixels.ndim == 3 else 0)
    assert len(thumbnail.PixelData) == pixels.size
    assert not new_errors(tmp_path)


@pytest.mark.parametrize("is_shared", [True, False])
def test_an_enhanced_files_frames_are_derived_too(tmp_path, is_shared):
    kind = ["ORIGINAL", "PRIMARY", "VOLUME", "NONE"]
    tags = {"SOPClassUID": uid.EnhancedCTImageStorage, "StudyInstanceUID": "1.2.4"}
    old = dataset_of(noise(3, 9, 11, dtype="u2"), ImageType=kind, ConcatenationUID="1.2.5", **tags)
    groups = [item(CTImageFrameTypeSequence=[item(FrameType=kind)]) for _ in range(3)]
    holder = f"{'Shared' if is_shared else 'PerFrame'}FunctionalGroupsSequence"
    setattr(old, holder, groups[:1] if is_shared else groups)
    new = filtered(old, tmp_path)
    for group in new[holder]:
        assert group.CTImageFrameTypeSequence[0].FrameType == ["DERIVED", *kind[1:]]
        source = group.DerivationImageSequence[0].SourceImageSequence[0]
        assert source.ReferencedSOPInstanceUID == old.SOPInstanceUID
    assert new.ConcatenationUID != old.ConcatenationUID
    assert not new_errors(tmp_path)


def test_a_slides_tiles_are_no_neighbours(tmp_path):
    tiles = np.array([10, 200, 10], "u1")[:, None, None] * np.ones((8, 8), "u1")
    new = filtered(dataset_of(tiles, TotalPixelMatrixRows=8), tmp_path, filter="mean:depth=3")
    assert_array_equal(new.pixel_array, tiles)


def test_statistics_describe_the_output(tmp_path):
    dataset = dataset_of(pixels := noise(16, 16))
    dataset.add_new("SmallestImagePixelValue", "US", 0)
    dataset.add_new("LargestImagePixelValue", "US", 255)
    histogram = item(HistogramNumberOfBins=4, HistogramBinWidth=64, HistogramData=[64] * 4)
    histogram.add_new("HistogramFirstBinValue", "US", 0)
    dataset.HistogramSequence = [histogram]
    new, expected = filtered(dataset, tmp_path), median(pixels)
    assert new.SmallestImagePixelValue == expected.min()
    assert new.LargestImagePixelValue == expected.max()
    assert new.HistogramSequence[0].HistogramData == np.bincount(expected.ravel() // 64).tolist()


def test_bytes_beyond_the_frames_and_the_last_element_are_kept(tmp_path):
    dataset = dataset_of(pixels := noise(16, 16))
    dataset.PixelData += b"more"
    source = saved(dataset, tmp_path / "a.dcm")
    source.write_bytes(source.read_bytes() + bytes(16))
    ending = median(pixels).tobytes() + b"more" + bytes(16)
    assert convert(source, filter=MEDIAN).read_bytes().endswith(ending)


def test_a_file_with_no_preamble_keeps_its_encoding(tmp_path):
    dataset = dataset_of(pixels := noise(9, 11, dtype="u2"))
    del dataset.file_meta
    dataset.save_as(source := tmp_path / "a.dcm", implicit_vr=False, little_endian=True)
    assert_array_equal(pydicom.dcmread(convert(source, filter=MEDIAN)).pixel_array, median(pixels))


GREY_JPEG = imagecodecs.jpeg8_encode(noise(16, 16))
REFUSED = {
    "HSV": lambda: (dataset_of(ORANGE, PhotometricInterpretation="HSV"), None),
    "YBR_PARTIAL": lambda: (dataset_of(ORANGE, PhotometricInterpretation="YBR_PARTIAL_422"), None),
    "4 samples": lambda: (dataset_of(ORANGE, SamplesPerPixel=4), None),
    "in 12 bits": lambda: (dataset_of(noise(16, 16), BitsAllocated=12), None),
    "MPEG": lambda: (coded(dataset_of(ORANGE), b"film"), uid.MPEG4HP41),
    "more pixel data": lambda: (dataset_of(noise(2, 16, 16), NumberOfFrames=1), None),
    "more pixel": lambda: (dataset_of(ORANGE, PhotometricInterpretation="YBR_FULL_422"), None),
    "more": lambda: (coded(dataset_of(noise(16, 16)), GREY_JPEG, GREY_JPEG), uid.JPEGBaseline8Bit),
    "a frame of shape": lambda: (coded(dataset_of(noise(8, 32)), GREY_JPEG), uid.JPEGBaseline8Bit),
    "16-bit frames": lambda: (
        coded(
            dataset_of(noise(16, 16, dtype="u2"), BitsStored=12, HighBit=11),
            jpeg_2000(noise(16, 16, dtype="u2")),
        ),
        uid.JPEG2000Lossless,
    ),
    "signed": lambda: (dataset_of(SPECKED, MACParametersSequence=[item(MACIDNumber=1)]), None),
    "without its pixels": lambda: (dataset_of(ORANGE, PixelData=b""), None),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_what_cannot_be_carried_is_refused(tmp_path, cause):
    dataset, syntax = REFUSED[cause]()
    error = refusal(saved(dataset, tmp_path / "a.dcm", syntax), filter=MEDIAN).split(": ", 1)[1]
    assert cause in error and "not supported" in error and "damaged" not in error


def test_a_cut_jpeg_is_not_filled_in(tmp_path):
    dataset = coded(dataset_of(noise(16, 16)), GREY_JPEG[:-60] + b"\xff\xd9")
    assert "damaged" in refusal(saved(dataset, tmp_path / "a.dcm", uid.JPEGBaseline8Bit))


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.skipif(not SAMPLES.is_dir(), reason="this pydicom ships no samples")
def test_pydicoms_samples_are_read_as_it_reads_them_or_refused(tmp_path):
    damaged = ("truncated", "badVR", "no_meta.", "embedded-sequence-delimiter")
    compared = 0
    for source in SAMPLES.glob("*.dcm"):
        if error := attempt(source, tmp_path / "out.dcm", MEDIAN).error:
            is_damaged = any(part in source.name for part in damaged)
            assert is_damaged or "not supported" in error or "no picture" in error, error
            continue
        old = pydicom.dcmread(source)
        is_plain = old.PhotometricInterpretation != "PALETTE COLOR" and old.BitsAllocated in (8, 16)
        if is_plain and "PixelPaddingValue" not in old and "NumberOfFrames" not in old:
            try:
                expected = median(old.pixel_array)
            except RuntimeError:  # It has no decoder for this one.
                continue
            difference = read_image(tmp_path / "out.dcm").pixels.astype(int) - expected
            assert np.abs(difference).max() <= 1, source.name
            compared += 1
    assert compared > 20
