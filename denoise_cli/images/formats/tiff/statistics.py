"""Keep the statistics in GDAL's metadata true of the samples that are written."""

import re
from functools import cache

import numpy as np

from denoise_cli.common.samples import Array, missing_samples

_ITEM = re.compile(
    rb'(<Item name="STATISTICS_(MINIMUM|MAXIMUM|MEAN|STDDEV)" sample="(\d+)"[^>]*>)([^<]*)'
)


def renewed(text: bytes, pixels: Array, nodata: float | None) -> bytes:
    bands = np.atleast_3d(pixels)

    @cache
    def measured(number: int) -> dict[bytes, float]:
        band = bands[..., number].real  # as GDAL has it
        missing = missing_samples(band, nodata)
        valid = band if missing is None else band[~missing]
        if not valid.size:
            return {}
        return {
            b"MINIMUM": float(valid.min()),
            b"MAXIMUM": float(valid.max()),
            b"MEAN": float(valid.mean(dtype=np.float64)),
            b"STDDEV": float(valid.std(dtype=np.float64)),
        }

    def renew(item: re.Match[bytes]) -> bytes:
        value = measured(int(item[3])).get(item[2]) if int(item[3]) < bands.shape[2] else None
        return item[0] if value is None else item[1] + b"%.14g" % value

    return _ITEM.sub(renew, text)
