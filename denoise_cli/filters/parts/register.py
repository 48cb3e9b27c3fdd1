"""Find and undo the shaking of a scene, and the offset between the lines of a bidirectional scan.

Shifts come from a matched filter against the mean of the other frames. They are undone in the
Fourier domain, which leaves white noise white and can be reversed.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Self

import numpy as np

from denoise_cli.common.samples import Array

_MOST_SAMPLES, _LARGEST_SIDE = 1 << 22, 512
"""Of the part of all frames on which shifts are measured. They can reach a quarter of its side."""
_SMALLEST_SIDE = 24
_TEMPLATE_FRAMES = 24
_SURE = 5.0
"""Standard errors by which shifts must sharpen the frequencies that they were not fitted on."""
_LEAST_SHIFT = 0.1
"""In pixels."""
_CLEAR_PEAK = 8.0
"""Times the median size of the correlation between lines, which chance does not reach."""
_PADDING = 8


@dataclass(frozen=True)
class Motion:
    shifts: Array
    """(frames, 2): how far down and across each frame's scene lies from its place on the canvas."""
    line_offset: float = 0.0
    """How much further across the odd lines lie."""

    @classmethod
    def still(cls, frames: int) -> Self:
        return cls(np.zeros((frames, 2)))

    @classmethod
    def of(cls, frames: Iterable[Array], count: int) -> Self:
        """From the most detailed part of `count` frames, each (depth, height, width)."""
        parts = np.empty((0, 0, 0), np.float32)
        for number, frame in enumerate(frames):
            if not number:
                if min(frame.shape[1:]) < _SMALLEST_SIDE or count < 2:
                    return cls.still(count)
                box = _most_detailed(frame.mean(axis=0), math.isqrt(_MOST_SAMPLES // count))
                level, size = frame.mean(), frame.std() or 1
                parts = np.empty((count, *frame[0][box].shape), np.float32)
            parts[number] = (frame[:, *box].mean(axis=0) - level) / size
        return cls(_shifts(parts), _line_offset(parts[:: -(-count // 64)]))

    @cached_property
    def corners(self) -> Array:
        """(frames, 2): where each frame's first pixel lies on the canvas."""
        whole = np.rint(self.shifts).astype(int)
        return np.asarray(whole.max(axis=0) - whole + (0, max(round(self.line_offset), 0)))

    @cached_property
    def margins(self) -> Array:
        """How much higher and wider than a frame the canvas is."""
        return np.asarray(self.corners.max(axis=0) - (0, min(round(self.line_offset), 0)))

    def to_canvas(self, number: int, frame: Array) -> Array:
        """`frame` is (depth, height, width). The canvas is NaN where it shows nothing."""
        canvas = np.full((len(frame), *(frame.shape[1:] + self.margins)), np.nan, np.float32)
        down, across = self._fractions(number, frame.shape[1])
        frame = _moved(_moved(frame, across, 2), down, 1)
        for parity, box in enumerate(self._lines(number, *frame.shape[1:])):
            canvas[:, *box] = frame[:, parity::2]
        return canvas

    def from_canvas(self, number: int, canvas: Array) -> Array:
        frame = np.empty((len(canvas), *(canvas.shape[1:] - self.margins)), np.float32)
        for parity, box in enumerate(self._lines(number, *frame.shape[1:])):
            frame[:, parity::2] = canvas[:, *box]
        down, across = self._fractions(number, frame.shape[1])
        return _moved(_moved(frame, -down, 1), -across, 2)

    def _lines(self, number: int, height: int, width: int) -> list[tuple[slice, slice]]:
        """Where a frame's even lines lie on the canvas, and its odd ones."""
        top, left = self.corners[number].tolist()
        lefts = left, left - round(self.line_offset)
        return [
            np.s_[top + odd : top + height : 2, at : at + width] for odd, at in enumerate(lefts)
        ]

    def _fractions(self, number: int, height: int) -> tuple[Array, Array]:
        """What whole pixels leave of the shift: down, and for each row across."""
        down, across = self.shifts[number] - np.rint(self.shifts[number])
        offset = self.line_offset - round(self.line_offset)
        return np.array(down), across + offset * (np.arange(height)[:, None] % 2)


def _most_detailed(plane: Array, side: int) -> tuple[slice, ...]:
    """Of nine squares of this side, the one with most to match. It starts on an even row."""
    from scipy import ndimage

    sides = np.minimum(plane.shape, min(side, _LARGEST_SIDE))
    starts = (np.unique(np.array([0, 1, 2]) * room // 4 * 2) for room in plane.shape - sides)
    boxes = [tuple(map(slice, at, at + sides)) for at in product(*starts)]

    def detail(box: tuple[slice, ...]) -> float:
        smooth = ndimage.uniform_filter(plane[box], 3)
        return float(np.var(smooth - ndimage.uniform_filter(smooth, 11)))

    return max(boxes, key=detail)


def _moved(frame: Array, steps: Array, axis: int) -> Array:
    """`frame` as sampled `steps` further along `axis`."""
    from scipy import fft

    if not steps.any():
        return frame
    size = frame.shape[axis]
    length = size + 2 * _PADDING | 1  # An even length would lose part of the highest frequency.
    while fft.next_fast_len(length) != length:
        length += 2
    # The padding fades from one end's mirror image into the other's, so that no jump rings.
    frame, extra = frame.swapaxes(axis, 2), length - size
    padded = np.pad(frame, ((0, 0), (0, 0), (extra, extra)), "symmetric")
    fade = np.sin(np.linspace(0, np.pi / 2, extra, dtype=np.float32)) ** 2
    padded[..., -extra:] += fade * (padded[..., :extra] - padded[..., -extra:])
    spectrum = fft.rfft(padded[..., extra:])
    spectrum *= np.exp(2j * np.pi * fft.rfftfreq(length) * steps).astype(np.complex64)
    return np.asarray(fft.irfft(spectrum, length)[..., :size].swapaxes(axis, 2))


class _Matcher:
    """Frames are compared as spectra, each frequency weighted by how far it can be trusted."""

    def __init__(self, parts: Array) -> None:
        from scipy import fft

        self.parts, self.shape = parts, parts.shape[1:]
        edges = (np.minimum(np.arange(n) + 0.5, np.arange(n)[::-1] + 0.5) for n in self.shape)
        self.taper = np.outer(*(np.sin(np.minimum(each / 8, 1) * np.pi / 2) ** 2 for each in edges))
        self.down, self.across = fft.fftfreq(self.shape[0])[:, None], fft.rfftfreq(self.shape[1])
        starts = range(0, len(parts) - 1, -(-len(parts) // _TEMPLATE_FRAMES))
        steps = [np.abs(self.spectrum(at + 1) - self.spectrum(at)) ** 2 / 2 for at in starts]
        noise = self._blurred(np.mean(steps, axis=0))
        self.noise = np.maximum(noise, 0.1 * np.median(noise) + 1e-30)

    def _blurred(self, power: Array) -> Array:
        from scipy import ndimage

        return np.asarray(ndimage.uniform_filter(power, 5, mode=("wrap", "mirror")))

    def spectrum(self, number: int) -> Array:
        from scipy import fft, ndimage

        # Shading would tie every frame to the taper.
        detail = self.parts[number] - ndimage.uniform_filter(self.parts[number], 15)
        return np.asarray(fft.rfft2((detail * self.taper).astype(np.float32)))

    def aligned(self, spectrum: Array, shift: Array) -> Array:
        down, across = (
            np.exp(2j * np.pi * self.down * shift[0]),
            np.exp(2j * np.pi * self.across * shift[1]),
        )
        return np.asarray(spectrum * down.astype(np.complex64) * across.astype(np.complex64))

    def weights(self, mean: Array, count: int) -> Array:
        """For a template that is the mean of `count` frames: its Wiener gain, over the noise."""
        gain = 1 - self.noise / count / np.maximum(self._blurred(np.abs(mean) ** 2), 1e-30)
        return np.asarray(gain.clip(0.02 if count < 4 else 0) / self.noise, np.float32)

    def match(self, spectrum: Array, weighted: Array) -> Array:
        """The likeliest shift against a weighted template."""
        from scipy import fft

        likeness = fft.irfft2(spectrum * weighted.conj(), self.shape)
        rows, columns = (np.r_[0 : n // 4 + 1, -(n // 4) : 0] for n in self.shape)
        near = likeness[np.ix_(rows, columns)]
        row, column = np.unravel_index(near.argmax(), near.shape)
        y, x = rows[row], columns[column]
        down, across = likeness[[y - 1, y, y + 1], x], likeness[y, [x - 1, x, x + 1]]
        return np.array([y + _vertex(down), x + _vertex(across)])

    def refined(self, numbers: range, shifts: Array, used: Array | bool = True) -> Array:
        """Better shifts of these frames, each against all the others, at the `used` frequencies."""
        total = sum(self.aligned(self.spectrum(n), s) for n, s in zip(numbers, shifts, strict=True))
        weights, found = self.weights(np.divide(total, len(numbers)), len(numbers)) * used, []
        for number, shift in zip(numbers, shifts, strict=True):
            spectrum = self.spectrum(number)
            total = total - self.aligned(spectrum, shift)
            found.append(self.match(spectrum, total * weights))
            total = total + self.aligned(spectrum, found[-1])
        return np.asarray(found - np.median(found, axis=0))


def _vertex(values: Array) -> float:
    """Where the parabola through three values peaks, from the middle one."""
    slope, bend = (values[2] - values[0]) / 2, 2 * values[1] - values[0] - values[2]
    return float(np.clip(slope / bend, -0.5, 0.5)) if bend > 0 else 0.0


def _shifts(parts: Array) -> Array:
    matcher, count = _Matcher(parts), len(parts)
    some, every = range(0, count, -(-count // _TEMPLATE_FRAMES)), range(count)
    spectra, still = [matcher.spectrum(number) for number in some], np.zeros((len(some), 2))
    # Even pure noise can be shifted into a picture, so half of the frequencies are kept as a check.
    is_fitted = (np.indices(spectra[0].shape) // 3).sum(axis=0) % 2 == 0

    def template(shifts: Array) -> Array:
        return np.asarray(np.mean(list(map(matcher.aligned, spectra, shifts)), axis=0))

    def sharpness(shifts: Array) -> float:
        return float(np.sum(np.abs(template(shifts)) ** 2 / matcher.noise, where=~is_fitted))

    # One frame is the better start where the scene drifts far, and the mean where it is faint.
    single = spectra[len(spectra) // 2] * matcher.weights(spectra[len(spectra) // 2], 1) * is_fitted
    starts = np.array([matcher.match(each, single) for each in spectra]), still
    shifts = max((matcher.refined(some, start, is_fitted) for start in starts), key=sharpness)
    chance = np.sqrt(2 * np.count_nonzero(~is_fitted)) / len(some)
    is_sure = sharpness(shifts) - sharpness(still) > _SURE * chance
    if not is_sure or shifts.std(axis=0).max() < _LEAST_SHIFT:
        return np.zeros((count, 2))
    shifts = matcher.refined(some, shifts)
    if len(some) < count:
        weighted = template(shifts) * matcher.weights(template(shifts), len(some))
        shifts = np.array([matcher.match(matcher.spectrum(number), weighted) for number in every])
    return matcher.refined(every, shifts)


def _line_offset(parts: Array) -> float:
    """The shift that best matches each odd line to the mean of the even lines around it."""
    from scipy import fft, ndimage

    width, reach = parts.shape[2], min(parts.shape[2] // 4, _PADDING)
    detail = parts - ndimage.uniform_filter1d(parts, 15, axis=2)
    spectra = fft.rfft(detail * np.hanning(width).astype(np.float32) ** 0.25, axis=2)
    evens = spectra[:, :-2:2] + spectra[:, 2::2]
    products = spectra[:, 1::2][:, : evens.shape[1]] * evens.conj()
    # The upper and the lower half must agree, since noise and slanted lines have peaks too.
    found = []
    for half in np.array_split(products, 2, axis=1):
        likeness = fft.irfft(half.sum(axis=(0, 1)), width)
        steps = np.arange(-reach, reach + 1)
        best = steps[likeness[steps].argmax()]
        if likeness[best] < _CLEAR_PEAK * np.median(np.abs(likeness)):
            return 0.0
        found.append(best + _vertex(likeness[[best - 1, best, best + 1]]))
    offset = float(np.mean(found))
    return offset if abs(offset) > max(3 * _LEAST_SHIFT, 3 * abs(found[0] - found[1])) else 0.0
