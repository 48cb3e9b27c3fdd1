"""The public functions on arrays.

An array is (height, width), or has more axes. `axes` names them all, as in "TZYX" or "TYXC"; or
`channel_axis` names the one that holds colours or bands. With neither, the last is taken for that
if it is at most 4 long, or at most 16 and shorter than the two before it. Any other axes count the
planes of a stack. Sizes, as in "TC2YX", rearrange planes that lie along one axis.
"""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from denoise_cli.common.samples import (
    Array,
    ends_in_channels,
    missing_samples,
    nodata_in,
    nominal_limits,
    step_off_nodata,
    to_type,
)
from denoise_cli.common.workers import Workers, single_threaded_blas
from denoise_cli.denoising import denoised
from denoise_cli.errors import DenoiseWarning, UsageError
from denoise_cli.images import Header, Image, Space, Stack
from denoise_cli.images.axes import checked_axes, letters_of, stated_stack
from denoise_cli.images.complex_parts import parts_of, values_of
from denoise_cli.images.contents import UnsupportedError
from denoise_cli.images.facts import Facts
from denoise_cli.images.planes import Held, channels_of
from denoise_cli.noise import NoiseModel, noise_generator, parse_noise
from denoise_cli.noise.model.map import NoiseMap
from denoise_cli.pipeline import Pipeline, pipeline_from_text
from denoise_cli.pipeline.prepared import Prepared
from denoise_cli.planning.request import with_noise_map
from denoise_cli.planning.survey import noise_of


def denoise(
    array: ArrayLike,
    filter: str | Sequence[str] = "auto",
    noise: str | float | NoiseModel | Array | None = None,
    channel_axis: int | None = None,
    *,
    axes: str | None = None,
    nodata: float | None = None,
    jobs: int | None = None,
    grain_is_noise: bool = False,
) -> Array:
    """Remove noise from a picture or a stack.

    Parameters
    ----------
    array : array_like
        Real or complex numbers: (height, width), or that with channels, or a stack of those.
    filter : str or list of str, default "auto"
        A filter as for `-f`, such as "median:window=5", or a list of them to run in turn. "auto"
        uses a stack's other planes, and "auto:depth=1" does not.
    noise : str, float, ndarray or NoiseModel, optional
        Text as for `-n`, a Gaussian sigma, an array of each pixel's sigma, or a model, all in the
        array's own levels. By default it is estimated, once for each channel of a stack.
    channel_axis : int, optional
        The axis that holds colours or bands. By default it is the last of three or more, if that
        is at most 4 long, or at most 16 and shorter than the two before it.
    axes : str, optional
        A letter for every axis, as in "TZYX" or "TYXC". It replaces `channel_axis`.
    nodata : float, optional
        Samples of this value are missing. Like NaN and infinite ones, they stay and do not spread.
    jobs : int, optional
        The number of threads; by default one for each core. It never changes the result.
    grain_is_noise : bool, default False
        Also remove grain that the estimate cannot tell from detail.

    Returns
    -------
    ndarray
        A filtered copy, with the shape and type of `array`.

    Raises
    ------
    UsageError
        If the array is masked or is no picture, or an argument is invalid.
    ImageError
        If a filter or the noise does not suit these samples, as a noise map of another size.

    Warns
    -----
    DenoiseWarning
        If detail may have been removed, or noise left in.

    Examples
    --------
    >>> import numpy as np
    >>> noisy = degrade(np.full((64, 64), 100.0), "gaussian:sigma=10")
    >>> bool(denoise(noisy).std() < 2)
    True
    >>> denoise(np.stack([noisy] * 5), "median:depth=3", axes="TYX").shape
    (5, 64, 64)
    """
    if jobs is not None and jobs < 1:
        raise UsageError(f"jobs cannot be {jobs}; give 1 or more")
    pipeline = replace(
        pipeline_from_text("auto" if filter in ([], ()) else filter), grain_is_noise=grain_is_noise
    )
    if isinstance(noise, np.ndarray) and noise.ndim:
        pipeline = with_noise_map(pipeline, NoiseMap.of(noise))
    else:
        pipeline = replace(pipeline, noise=_model(noise))
    planes, stack, restore = _as_planes(array, channel_axis, axes)
    held = _held(planes, stack, nodata, np.iscomplexobj(array))
    with Workers(jobs) as workers, single_threaded_blas():
        treated = denoised(held, pipeline, workers)
        outcomes = [each.outcome for each in treated if each.outcome]
    for warning in dict.fromkeys(warning for each in outcomes for warning in each.warnings):
        warnings.warn(warning, DenoiseWarning, stacklevel=2)
    return restore([outcome.pixels for outcome in outcomes])


def degrade(
    array: ArrayLike,
    noise: str | Sequence[str],
    seed: int = 0,
    channel_axis: int | None = None,
    *,
    axes: str | None = None,
    nodata: float | None = None,
) -> Array:
    """Add noise to a picture or a stack.

    Parameters
    ----------
    array : array_like
        Real or complex numbers: (height, width), or that with channels, or a stack of those.
    noise : str or list of str
        A noise as for `-n`, such as "gaussian:sigma=10", or a list of them to add in turn. Sizes
        are in the array's own levels.
    seed : int, default 0
        The same seed gives the same noise.
    channel_axis : int, optional
    axes : str, optional
        Which axis is which, as for `denoise`.
    nodata : float, optional
        Samples of this value get no noise, and no other sample takes this value.

    Returns
    -------
    ndarray
        A noisy copy, with the shape and type of `array`. Integers are rounded and clipped, and
        floats are not.

    Raises
    ------
    UsageError
        If the array is masked or is no picture, or an argument is invalid.

    Examples
    --------
    >>> import numpy as np
    >>> noisy = degrade(np.full((200, 200), 100.0), "poisson:gain=4", seed=1)
    >>> round(float(noisy.std()))
    20
    """
    chain = parse_noise(noise)
    planes, _, restore = _as_planes(array, channel_axis, axes)
    missing, marker = missing_samples(planes, nodata), nodata_in(planes.dtype, nodata)
    limits = nominal_limits(planes if missing is None else planes[~missing])
    noisy = np.empty_like(planes)
    for index, plane in enumerate(planes):
        generator = noise_generator(seed, "", index)
        noisy[index] = to_type(chain.apply(plane, generator, limits, nodata), planes.dtype)
    if marker is not None:
        step_off_nodata(noisy, marker, toward=planes)
    if missing is not None:
        noisy[missing] = planes[missing]
    return restore(list(noisy))


def estimate_noise(
    array: ArrayLike,
    channel_axis: int | None = None,
    *,
    axes: str | None = None,
    nodata: float | None = None,
    grain_is_noise: bool = False,
) -> NoiseModel:
    """Estimate the noise that `denoise` would remove from a picture or a stack.

    Parameters
    ----------
    array : array_like
        Real or complex numbers: (height, width), or that with channels, or a stack of those.
    channel_axis : int, optional
    axes : str, optional
        Which axis is which, as for `denoise`.
    nodata : float, optional
        Samples of this value are ignored, as NaN and infinite ones are.
    grain_is_noise : bool, default False
        Also count grain that cannot be told from detail.

    Returns
    -------
    NoiseModel
        The variance against brightness and place, the spectrum, impulses and stripes, in the
        array's own levels. `sd(level)` gives the standard deviation, and `text()` text for `-n`.

    Raises
    ------
    UsageError
        If the array is masked or is no picture, the axes do not fit it, or they put several
        channels before Y and X, as "TCYX" does. Pass those one at a time.

    Examples
    --------
    >>> import numpy as np
    >>> model = estimate_noise(degrade(np.full((128, 128), 100.0), "gaussian:sigma=10"))
    >>> round(float(model.sd(100)))
    10
    """
    source = _held(*_as_planes(array, channel_axis, axes)[:2], nodata, np.iscomplexobj(array))
    channels = channels_of(source)
    if len(channels) > 1:
        raise UsageError("each channel of a stack has its own noise; pass one at a time")
    with single_threaded_blas():
        return noise_of(Prepared(source, Pipeline((), grain_is_noise=grain_is_noise)), channels[0])


def _held(planes: Array, stack: Stack, nodata: float | None, is_complex: bool) -> Held:
    height, width, channels = planes.shape[1:]
    at, facts = stack.axes.find("C"), Facts(is_complex=is_complex)
    plain = Header(height, width, channels, planes.itemsize, facts=facts)
    places = np.ndindex(stack.shape)
    headers = [replace(plain, channel=place[at] if at >= 0 else 0) for place in places]
    images = [Image(plane, Space.BANDS, nodata=nodata, facts=facts) for plane in planes]
    return Held(images, headers, stack)


def _model(noise: str | float | NoiseModel | Array | None) -> NoiseModel | None:
    if noise is None or isinstance(noise, NoiseModel):
        return noise
    return parse_noise(noise if isinstance(noise, str) else f"gaussian:sigma={noise}").model()


def _as_planes(
    given: ArrayLike, channel_axis: int | None, axes: str | None
) -> tuple[Array, Stack, Callable[[list[Array]], Array]]:
    """`given` as (planes, height, width, channels), how those are arranged, and the way back."""
    if isinstance(given, np.ma.MaskedArray):
        raise UsageError(
            "a masked array would lose its mask; fill it, and pass that value as nodata"
        )
    array = np.asarray(given)
    if array.dtype.kind not in "biufc" or array.ndim < 2 or not array.size:
        found = f"{array.dtype} of shape {array.shape}"
        raise UsageError(
            f"cannot filter {found}; give an array of numbers, (height, width) or more"
        )
    outer = ""
    if axes is not None:
        stated = checked_axes(axes)
        has_sizes = stated != letters_of(stated) and array.ndim > 2 + (not stated.endswith("X"))
        if not (has_sizes or len(stated) == array.ndim) or channel_axis is not None:
            raise UsageError(
                f"axes {stated} do not fit shape {array.shape}; name each, with no channel_axis"
            )
        outer, _, inner = stated.partition("YX")
        channel_axis = -1 if inner else None
    elif channel_axis is None and ends_in_channels(array.shape):
        channel_axis = -1
    if channel_axis is not None and (
        array.ndim == 2 or not -array.ndim <= channel_axis < array.ndim
    ):
        raise UsageError(f"shape {array.shape} has no channel axis {channel_axis}; leave it out")
    arranged = array[..., None] if channel_axis is None else np.moveaxis(array, channel_axis, -1)
    arranged = parts_of(arranged) if array.dtype.kind == "c" else arranged

    def restore(planes: list[Array]) -> Array:
        whole = (planes[0] if len(planes) == 1 else np.stack(planes)).reshape(arranged.shape)
        whole = values_of(whole) if array.dtype.kind == "c" else whole
        return whole[..., 0] if channel_axis is None else np.moveaxis(whole, -1, channel_axis)

    try:
        stack = stated_stack(outer, arranged.shape[:-3]) if outer else Stack(arranged.shape[:-3])
    except UnsupportedError as error:
        raise UsageError(f"shape {array.shape}: {error}") from None
    return arranged.reshape(-1, *arranged.shape[-3:]), stack, restore
