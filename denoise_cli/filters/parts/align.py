"""Move a neighbouring plane on to another, by whole pixels, so that its noise stays as it was."""

import numpy as np

from denoise_cli.common.samples import Array
from denoise_cli.filters.parts import windows
from denoise_cli.kernels import LANES

LEAST_DRIFT = 3
"""In pixels. A real point that moves this far has left its place."""
_GUIDE_BLUR = 1.5
_LARGEST_CORRELATED = 384
_REACH = 4
"""How far a block may move against the whole picture."""
_WORTH_MOVING = 0.6
"""A block follows a match only if that leaves under this share of the cost, which noise cannot."""


def blurred(plane: Array, sd: float) -> Array:
    radius, narrow = round(2.5 * sd), max(LANES - plane.shape[1], 0)
    taps = windows.gaussian_taps(sd, radius)
    padded = np.pad(plane, ((radius, radius), (radius, radius + narrow)), "symmetric")
    return windows.separable(padded, taps, taps)[:, : plane.shape[1]]


def guide_of(planes: Array) -> Array:
    """What is matched: smooth, and of one mean and contrast, whatever the bleaching."""
    guide = blurred(planes.mean(axis=0, dtype=np.float32), _GUIDE_BLUR)
    guide = guide - guide.mean()
    return np.asarray(guide / (guide.std() or 1))


def drift(guide: Array, other: Array) -> tuple[int, int]:
    """The picture's displacement, to within `_REACH`: `other` there shows `guide`'s origin."""
    from scipy import fft

    step = min(-(-max(guide.shape) // _LARGEST_CORRELATED), 2 * _REACH)
    small = [each[::step, ::step] for each in (guide, other)]
    height, width = small[0].shape
    taper = np.outer(np.hanning(height + 2)[1:-1], np.hanning(width + 2)[1:-1]).astype("f4") ** 0.5
    first, second = (fft.rfft2((each - blurred(each, 4)) * taper) for each in small)
    likeness = fft.irfft2(second * first.conj(), (height, width))
    peak = np.unravel_index(likeness.argmax(), likeness.shape)
    down, across = (
        (int(at) + n // 2) % n - n // 2 for at, n in zip(peak, likeness.shape, strict=True)
    )
    # A peak that hardly beats staying put is noise, or one of a pattern's repeats.
    sure = likeness[peak] - likeness[0, 0] > 0.5 * likeness.std() or max(abs(down), abs(across)) < 3
    clear = likeness[peak] > 5 * likeness.std()
    return (down * step, across * step) if sure and clear else (0, 0)


def overlap(shape: tuple[int, ...], shift: Array) -> tuple[slice, ...]:
    """The part of a picture that another still covers, once that is moved by `shift`."""
    pairs = zip(shift.tolist(), shape, strict=True)
    return tuple(slice(max(step, 0), size + min(step, 0)) for step, size in pairs)


def shifted(planes: Array, down: int, across: int, shape: tuple[int, ...] | None = None) -> Array:
    """`planes` from (down, across) on, with its edges replicated."""
    height, width = planes.shape[-2:]
    rows, columns = (np.arange(size) for size in shape or (height, width))
    return planes.take((rows + down).clip(0, height - 1), -2).take(
        (columns + across).clip(0, width - 1), -1
    )


def aligned(other: Array, guide: Array, shows: Array | None = None) -> tuple[Array, Array]:
    """`other`, (channels, height, width), moved on to `guide`; and where it shows anything."""
    from denoise_cli.kernels.motion import BLOCK, block_costs

    height, width = guide.shape
    own = guide_of(other)
    down, across = drift(guide, own)
    blocks = -(-height // BLOCK), -(-width // BLOCK)
    size, side = (blocks[0] * BLOCK, blocks[1] * BLOCK), 2 * _REACH + 1
    padded = shifted(own, down - _REACH, across - _REACH, (size[0] + side, size[1] + side))
    costs = np.empty((*blocks, side, side), np.float32)
    block_costs(shifted(guide, 0, 0, size), padded, costs)
    costs = costs.reshape(*blocks, -1) + np.float32(1e-12)
    costs[..., side * side // 2] *= np.float32(1 - 1e-3)  # ties stay put
    common = int(np.log(costs).sum(axis=(0, 1)).argmin())
    moves = costs.min(axis=2) < _WORTH_MOVING * costs[..., common]
    best = np.where(moves, costs.argmin(axis=2), common).astype(np.int32)
    rows, columns = (
        (step + np.int32(start - _REACH)).repeat(BLOCK, 0).repeat(BLOCK, 1)[:height, :width]
        for step, start in zip(np.divmod(best, side), (down, across), strict=True)
    )
    rows += np.arange(height, dtype=np.int32)[:, None]
    columns += np.arange(width, dtype=np.int32)
    inside = (rows >= 0) & (rows < height) & (columns >= 0) & (columns < width)
    places = rows.clip(0, height - 1).astype(np.intp) * width + columns.clip(0, width - 1)
    inside &= True if shows is None else shows.take(places)
    return other.reshape(len(other), -1).take(places, axis=1), inside
