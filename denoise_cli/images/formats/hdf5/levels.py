"""What a variable's stored numbers mean, by the netCDF and CF conventions."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from denoise_cli.common.samples import Array, nodata_in
from denoise_cli.images.facts import Rescale
from denoise_cli.images.formats.hdf5.variables import Variable
from denoise_cli.images.volumes import number_in, rescale_of

_FLOAT_FILL = 9.969209968386869e36
# Bytes have too few values to spare one unasked.
_DEFAULT_FILLS = {
    "int16": -32767,
    "uint16": 65535,
    "int32": -2147483647,
    "uint32": 4294967295,
    "int64": -9223372036854775806,
    "uint64": 18446744073709551614,
    "float32": _FLOAT_FILL,
    "float64": _FLOAT_FILL,
}


@dataclass(frozen=True)
class Levels:
    dtype: np.dtype[Any]
    """The stored type, or its twin if `_Unsigned` says so."""
    fills: tuple[Any, ...]
    """The samples that mean "missing"."""
    valid: tuple[Any, Any] | None
    """The least and greatest sample that is not missing, if either is stated."""
    rescale: Rescale

    @classmethod
    def of(cls, variable: Variable) -> Self:
        attributes, dtype = variable.attributes, _meant_type(variable)
        rescale = rescale_of(attributes.text("scale_factor"), attributes.text("add_offset"))
        if dtype.kind == "c":  # The conventions are for real numbers.
            return cls(dtype, (), None, rescale)
        return cls(dtype, _fills(variable, dtype), _valid(variable, dtype, rescale), rescale)

    @property
    def nodata(self) -> float | None:
        return self.fills[0].item() if self.fills else None

    @property
    def has_gaps(self) -> bool:
        """Whether it takes more than `nodata` to tell what is missing."""
        return len(self.fills) > 1 or self.valid is not None

    def missing(self, samples: Array) -> Array:
        missing: Array = np.isin(samples, self.fills) | ~np.isfinite(samples)
        if self.valid:
            missing |= (samples < self.valid[0]) | (samples > self.valid[1])
        return missing

    def kept_valid(self, samples: Array, missing: Array) -> Array:
        """`samples`, of which only those that were `missing` will be read as missing."""
        low, high = self.valid or _ends(self.dtype)
        result = np.clip(samples, low, high)
        for fill in self.fills:
            if (hit := result == fill).any():
                free = (self._next_free(fill, toward) for toward in (low, high))
                inside = [each for each in free if each not in self.fills]
                result[hit] = min(inside, key=lambda each: abs(each - fill.item()), default=fill)
        return np.where(missing, samples, result)

    def _next_free(self, value: Any, toward: Any) -> Any:
        while value in self.fills and value != toward:
            if self.dtype.kind == "f":
                value = np.nextafter(value, toward)
            else:
                value = value + 1 if toward > value else value - 1
        return value.item()


def _meant_type(variable: Variable) -> np.dtype[Any]:
    stored = variable.dtype
    if stored.kind == "b":
        return np.dtype(np.uint8)
    kind = {"true": "u", "false": "i"}.get(variable.attributes.text("_Unsigned").lower())
    return np.dtype(f"{kind if kind and stored.kind != 'f' else stored.kind}{stored.itemsize}")


def _ends(dtype: np.dtype[Any]) -> tuple[Any, Any]:
    info: Any = np.finfo(dtype) if dtype.kind == "f" else np.iinfo(dtype)
    return dtype.type(info.min), dtype.type(info.max)


def _numbers(variable: Variable, name: str, dtype: np.dtype[Any]) -> list[float]:
    values = variable.attributes.values(name)
    if values.dtype.kind not in "uif":
        words = variable.attributes.text(name).replace(",", " ").split()
        return [number for number in map(number_in, words) if number is not None]
    if values.dtype.name == variable.dtype.name:
        values = values.astype(dtype)  # `_Unsigned` holds for these too.
    return [each for each in values.tolist() if not math.isnan(each)]


def _fills(variable: Variable, dtype: np.dtype[Any]) -> tuple[Any, ...]:
    stated = ("_FillValue", "missing_value", "MissingValue")
    fills: list[float | None] = [n for name in stated for n in _numbers(variable, name, dtype)]
    if "_FillValue" not in variable.attributes:
        stored = variable.dtype
        if dtype.name == stored.name:
            fills.append(variable.unwritten)
        if variable.is_netcdf and stored.name in _DEFAULT_FILLS:
            # Under `_Unsigned` it falls in the middle of the range, and readers still mask it.
            fills.append(np.array(_DEFAULT_FILLS[stored.name], stored).astype(dtype).item())
    samples = (nodata_in(dtype, each) for each in fills)
    return tuple(dict.fromkeys(each for each in samples if each is not None))


def _valid(variable: Variable, dtype: np.dtype[Any], rescale: Rescale) -> tuple[Any, Any] | None:
    names = ["valid_range"] if "valid_range" in variable.attributes else ["valid_min", "valid_max"]
    ends = _numbers(variable, "valid_range", dtype) or [
        *(_numbers(variable, "valid_min", dtype) or [-math.inf]),
        *(_numbers(variable, "valid_max", dtype) or [math.inf]),
    ]
    if len(ends) != 2 or ends[0] >= ends[1]:
        return None
    kinds = {variable.attributes.values(n).dtype.kind for n in names if n in variable.attributes}
    least, greatest = (end.item() for end in _ends(dtype))
    if dtype.kind != "f" and kinds == {"f"}:
        # Floats beside packed integers are physical values, unless far too wide to be packed.
        back = Rescale().to(rescale)
        packed = sorted(round(end * back.slope + back.intercept, 2) for end in ends)
        if all(abs(end) < 2 * (greatest - least) for end in packed if math.isfinite(end)):
            ends = packed
    low, high = (min(max(end, least), greatest) for end in ends)
    if dtype.kind != "f":
        low, high = math.ceil(low), math.floor(high)
    return None if (low, high) == (least, greatest) else (dtype.type(low), dtype.type(high))
