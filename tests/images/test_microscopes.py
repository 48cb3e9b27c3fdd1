"""CZI, ND2 and LIF: what reaches the OME-TIFF, and what is refused."""

import base64
import struct
from contextlib import nullcontext
from types import SimpleNamespace
from xml.etree import ElementTree

import nd2
import numpy as np
import pytest
import tifffile
from images.pictures import convert, noise, refusal
from numpy.testing import assert_array_equal
from pylibCZIrw import czi

from denoise_cli.images import format_of_content
from denoise_cli.images.formats.tiff import ome


def records(path):
    with tifffile.TiffFile(path) as file:
        root = ElementTree.fromstring(file.ome_metadata)
    return {
        entry.get("K"): base64.b64decode(entry.text) if is_coded else entry.text
        for annotation in root.findall(".//{*}MapAnnotation")
        for is_coded in [annotation.get("Namespace").endswith("/base64")]
        for entry in annotation.findall(".//{*}M")
    }


def czi_file(path, corners=((0, 0),)):
    with czi.create_czi(str(path)) as file:
        for corner in corners:
            file.write(noise(16, 16, 1), corner, {"T": 0, "Z": 0, "C": 0})
        file.write_metadata(document_name="5 µm & <less>")
    return path


def segment(name, data):
    return struct.pack("<16sqq", name, len(data), len(data)) + data


def test_czi_keeps_its_xml_and_attachments(tmp_path, monkeypatch):
    data = bytearray(czi_file(source := tmp_path / "a.czi").read_bytes())
    entry = struct.pack("<2s10xqi16x8s80s", b"A1", len(data), 0, b"CZTIMS", b"TimeStamps")
    times = bytes(range(256)) * 400
    data += segment(b"ZISRAWATTACH", struct.pack("<i12x128s112x", len(times), entry) + times)
    struct.pack_into("<q", data, 104, len(data))
    source.write_bytes(data + segment(b"ZISRAWATTDIR", struct.pack("<i252x", 1) + entry))
    kept = records(convert(source, "b.ome.tif", "median"))
    assert kept["attachment 0: TimeStamps.CZTIMS"] == times
    assert "5 µm &amp; &lt;less&gt;" in kept["XML"]
    convert(source, "b.png", warns="the microscope's settings")
    monkeypatch.setattr(ome, "_MOST_RECORD_BYTES", len(times))
    assert "XML" in records(convert(source, "c.ome.tif", warns="TimeStamps"))


def test_czi_says_that_overlaps_are_lost(tmp_path):
    convert(czi_file(tmp_path / "a.czi", [(0, 0), (12, 0)]), "b.ome.tif", warns="overlapping")


@pytest.mark.parametrize(
    ("offset", "value", "cause"),
    [(2, 11, "pixel type"), (14, 1, "several files"), (18, 2, "compression 2"), (48, 8, "resol")],
)
def test_czi_tiles_of_an_unknown_kind_are_refused(tmp_path, offset, value, cause):
    data = bytearray(czi_file(source := tmp_path / "a.czi").read_bytes())
    first_entry = data.index(b"ZISRAWDIRECTORY") + 160
    struct.pack_into("<i", data, first_entry + offset, value)
    source.write_bytes(data)
    error = refusal(source, "b.ome.tif")
    assert cause in error and "not supported" in error


def lif_image(name, axes, channels):
    """`axes` are (ID, size, stride), and `channels` (is float, bits, offset)."""
    dimensions = "".join(
        f'<DimensionDescription DimID="{axis}" NumberOfElements="{size}" Origin="0" Length="1e-5" '
        f'Unit="m" BitInc="0" BytesInc="{stride}"/>'
        for axis, size, stride in axes
    )
    described = "".join(
        f'<ChannelDescription DataType="{kind}" ChannelTag="0" Resolution="{bits}" Min="0" Max="1" '
        f'NameOfMeasuredQuantity="" Unit="" LUTName="" IsLUTInverted="0" BytesInc="{at}" '
        'BitInc="0"/>'
        for kind, bits, at in channels
    )
    return name, (
        f"<Image><ImageDescription><Channels>{described}</Channels>"
        f"<Dimensions>{dimensions}</Dimensions></ImageDescription></Image>"
    )


def lif_file(path, *elements):
    """Each element is its name, its description and its bytes."""
    children, blocks = "", b""
    for number, (name, description, data) in enumerate(elements):
        children += (
            f'<Element Name="{name}"><Data>{description}</Data>'
            f'<Memory Size="{len(data)}" MemoryBlockID="Block{number}"/></Element>'
        )
        blocks += struct.pack("<IIBQBI", 0x70, 26, 0x2A, len(data), 0x2A, 6)
        blocks += f"Block{number}".encode("utf-16-le") + data
    xml = (
        '<LMSDataContainerHeader Version="2"><Element Name="a">'
        f"<Children>{children}</Children></Element></LMSDataContainerHeader>"
    )
    head = struct.pack("<IIBI", 0x70, 2 * len(xml) + 5, 0x2A, len(xml))
    path.write_bytes(head + xml.encode("utf-16-le") + blocks)
    return path


SQUARE, BYTES = [(1, 16, 1), (2, 16, 16)], [(0, 8, 0)]


def test_lif_keeps_every_image_and_all_else(tmp_path):
    grey, halves, padded = noise(2, 16, 16), noise(16, 16, dtype="f2"), noise(16, 16, 3)
    colours = [(0, 8, at) for at in range(3)]
    source = lif_file(
        tmp_path / "a.lif",
        *((*lif_image("twin", SQUARE, BYTES), each.tobytes()) for each in grey),
        (*lif_image("half", [(1, 16, 2), (2, 16, 32)], [(1, 16, 0)]), halves.tobytes()),
        (*lif_image("padded", [(1, 15, 3), (2, 16, 48)], colours), padded.tobytes()),
        (*lif_image("line", SQUARE[:1], BYTES), bytes(range(16))),
        (*lif_image("never taken", SQUARE, BYTES), b""),
    )
    with tifffile.TiffFile(output := convert(source, "b.ome.tif")) as file:
        for series, expected in zip(file.series, [*grey, halves, padded[:, :15]], strict=True):
            assert_array_equal(series.asarray(), expected)
    kept = records(output)
    assert kept.pop("XML").encode("utf-16-le") in source.read_bytes()
    assert kept == {"Block4": bytes(range(16))}


@pytest.mark.parametrize(
    ("axes", "channels", "size"),
    [
        (SQUARE, [(0, 8, 0), (0, 16, 256)], 768),
        (SQUARE, [(2, 8, 0)], 256),
        (SQUARE, [(0, 64, 0)], 2048),
        ([(1, 16, 1), (2, 16, 32)], [(0, 8, 0), (0, 8, 16)], 512),
        ([(1, 16, 2), (2, 16, 32)], [(0, 8, 0), (0, 8, 1)], 512),
        ([*SQUARE, (4, 5, 256)], BYTES, 512),
        (SQUARE[:1], BYTES, 16),
    ],
)
def test_lif_images_that_would_be_misread_are_refused(tmp_path, axes, channels, size):
    source = lif_file(tmp_path / "a.lif", (*lif_image("a", axes, channels), bytes(size)))
    assert "not supported" in refusal(source, "b.ome.tif")


def nd2_file(path, monkeypatch, frames=3, components=1, coding=None):
    """No library writes ND2, so the chunks are real and the reader's answers are made up."""
    data, table = b"", b""

    def chunk(name, content):
        return struct.pack("<IIQ", 0x0ABECEDA, len(name), len(content)) + name + content

    for name in (b"ImageDataSeq|0!", b"CustomData|X!"):
        table += name + struct.pack("<QQ", len(data), 3)
        data += chunk(name, b"\0\1\2")
    table += b"ND2 CHUNK MAP SIGNATURE 0000001!" + struct.pack("<Q", len(data))
    path.write_bytes(data + chunk(b"ND2 FILEMAP SIGNATURE NAME 0001!", table))
    file = SimpleNamespace(
        sizes={"T": 3, "Y": 16, "X": 16},
        attributes=SimpleNamespace(sequenceCount=frames, compressionType=coding),
        components_per_channel=components,
        is_rgb=False,
        is_legacy=False,
        dtype="u1",
        experiment=[],
        metadata=SimpleNamespace(channels=[]),
        text_info={"optics": "Plan Apo λ"},
        voxel_size=lambda: SimpleNamespace(x=1, y=1, z=1),
        read_frame=np.full((frames, 16, 16), 9, "u1").__getitem__,
    )
    monkeypatch.setattr(nd2, "ND2File", lambda _: nullcontext(file))
    return path


def test_nd2_keeps_its_chunks_and_may_stop_early(tmp_path, monkeypatch):
    output = convert(nd2_file(tmp_path / "a.nd2", monkeypatch, frames=2), "b.ome.tif", "mean")
    assert records(output) == {"TextInfo": '{"optics": "Plan Apo λ"}', "CustomData|X": b"\0\1\2"}
    assert tifffile.imread(output).mean(axis=(1, 2)).tolist() == [9, 9, 0]


@pytest.mark.parametrize("oddity", [{"frames": 6}, {"components": 2}, {"coding": "lossy"}], ids=str)
def test_nd2_that_would_be_misread_is_refused(tmp_path, monkeypatch, oddity):
    source = nd2_file(tmp_path / "a.nd2", monkeypatch, **oddity)
    assert "not supported" in refusal(source, "b.ome.tif")


def test_the_first_nd2_version_is_not_taken_for_one_jpeg_2000():
    start = b"\0\0\0\x0cjP  \r\n\x87\n"
    assert [format_of_content(start, name).name for name in ("a.nd2", "a")] == ["nd2", "jpeg2000"]
