"""HDF5, NeXus and netCDF. The file is copied, and then the chosen variables are overwritten."""

from denoise_cli.images.formats.hdf5.codec import read, write

__all__ = ["read", "write"]
