"""Small files in the formats of particular fields."""

import struct

import h5py
import mrcfile
import nibabel
import numpy as np
import pydicom
import tifffile
import zarr
from astropy.io import fits
from images.pictures import noise
from pydicom import uid
from pylibCZIrw import czi

from denoise_cli import write_image


def dicom_file(path, pixels):
    dataset = pydicom.Dataset()
    dataset.set_pixel_data(pixels, "MONOCHROME2", 12)
    dataset.SOPClassUID, dataset.SeriesInstanceUID = uid.CTImageStorage, "1.2.3"
    dataset.ImageType, dataset.PatientName = ["ORIGINAL", "PRIMARY", "AXIAL"], "Phantom"
    dataset.RescaleSlope, dataset.RescaleIntercept = 1, -1024
    if pixels.dtype.kind == "i":
        dataset.add_new("PixelPaddingValue", "SS", -2000)
        dataset.add_new((0x6000, 0x3000), "OW", bytes(range(60)))
    dataset.private_block(0x0011, "Maker", create=True).add_new(1, "LO", "private")
    dataset.save_as(path, enforce_file_format=True)
    return path


def zarr_folder(path, version):
    root = zarr.open_group(path, mode="w", zarr_format=version)
    axes = [{"name": "c", "type": "channel"}, *({"name": n, "type": "space"} for n in "zyx")]
    scales = [[{"type": "scale", "scale": [1, 2, size, size]}] for size in (0.5, 1)]
    levels = [{"path": str(n), "coordinateTransformations": s} for n, s in enumerate(scales)]

    def fill(group, depth):
        facts = {"multiscales": [{"axes": axes, "datasets": levels[:depth]}]}
        group.attrs.update({"ome": facts} if version == 3 else facts)
        for level in range(depth):
            pixels = noise(2, 5, 20 >> level, 24 >> level, dtype="u2")
            group.create_array(str(level), data=pixels, chunks=(1, 2, 8, 8))

    fill(root, 2)
    fill(root.create_group("labels").create_group("cells"), 1)
    return path


def czi_file(path, pixels):
    """`pixels` is (scenes, Z, C, Y, X)."""
    with czi.create_czi(str(path)) as file:
        for scene, z, channel in np.ndindex(pixels.shape[:3]):
            plane = pixels[scene, z, channel][..., None]
            file.write(plane, (100 * scene, 0), {"T": 0, "Z": z, "C": channel}, scene=scene)
        names = dict(enumerate(["DAPI", "GFP", "<Cy5>"]))
        file.write_metadata(channel_names=names, scale_x=2e-7, scale_y=2e-7, scale_z=1e-6)
    return path


def lif_file(path, pixels):
    """`pixels` is 8-bit (Z, Y, X), half a micrometre apart."""
    sizes, steps = pixels.shape[::-1], pixels.strides[::-1]
    dimensions = "".join(
        f'<DimensionDescription DimID="{number}" NumberOfElements="{size}" Origin="0" '
        f'Length="{(size - 1) * 5e-7}" Unit="m" BitInc="0" BytesInc="{step}"/>'
        for number, (size, step) in enumerate(zip(sizes, steps, strict=True), 1)
    )
    channel = (
        '<ChannelDescription DataType="0" ChannelTag="0" Resolution="8" NameOfMeasuredQuantity="" '
        'Min="0" Max="255" Unit="" LUTName="Green" IsLUTInverted="0" BytesInc="0" BitInc="0"/>'
    )
    xml = (
        '<LMSDataContainerHeader Version="2"><Element Name="a"><Children><Element Name="cells">'
        f"<Data><Image><ImageDescription><Channels>{channel}</Channels><Dimensions>{dimensions}"
        f'</Dimensions></ImageDescription></Image></Data><Memory Size="{pixels.size}" '
        'MemoryBlockID="Block1"/></Element></Children></Element></LMSDataContainerHeader>'
    )
    head = struct.pack("<IIBI", 0x70, 2 * len(xml) + 5, 0x2A, len(xml)) + xml.encode("utf-16-le")
    block = struct.pack("<IIBQBI", 0x70, 26, 0x2A, pixels.size, 0x2A, 6) + "Block1".encode(
        "utf-16-le"
    )
    path.write_bytes(head + block + pixels.tobytes())
    return path


def dng_file(path):
    """An even orange, behind an RGGB mosaic."""
    light = np.tile([[9000, 5000], [5000, 2000]], (48, 48))
    mosaic = np.random.default_rng(0).normal(light, 200).astype(np.uint16)
    tags = [
        (271, "s", 0, "Maker"),
        (33421, "H", 2, (2, 2)),
        (33422, "B", 4, (0, 1, 1, 2)),
        (50706, "B", 4, (1, 4, 0, 0)),
        (50717, "H", 1, 16383),
        (50728, "2I", 3, (1, 1) * 3),
    ]
    tifffile.imwrite(path, mosaic, photometric="cfa", extratags=tags, metadata=None, subfiletype=0)
    return path


def hdf5_file(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("data", data=VOLUME, compression="gzip")
    return path


def _made(write):
    def make(path):
        write(path)
        return path

    return make


VOLUME = noise(4, 64, 64, dtype="i2")
MAKERS = {
    ".fits": _made(fits.PrimaryHDU(VOLUME).writeto),
    ".dcm": lambda path: dicom_file(path, VOLUME >> 5),
    ".nii": _made(nibabel.Nifti1Image(VOLUME, np.eye(4)).to_filename),
    ".nii.gz": _made(nibabel.Nifti1Image(VOLUME, np.eye(4)).to_filename),
    ".mrc": _made(lambda path: mrcfile.write(path, VOLUME)),
    ".czi": lambda path: czi_file(path, noise(1, 1, 3, 64, 64, dtype="u2")),
    ".lif": lambda path: lif_file(path, noise(3, 64, 64)),
    ".dng": dng_file,
    ".h5": hdf5_file,
    ".exr": _made(lambda path: write_image(path, noise(40, 50, 3, dtype="f4"))),
}
MAKERS |= dict.fromkeys(
    (".avif", ".jp2", ".jxl", ".tga", ".qoi"),
    _made(lambda path: write_image(path, noise(40, 50, 3))),
)
