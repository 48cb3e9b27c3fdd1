"""Take one plane through steps, inside its stages, and back to its sample type."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from denoise_cli.common.samples import Array
from denoise_cli.common.workers import Workers
from denoise_cli.errors import ImageError
from denoise_cli.filters import Context, Family, Levels
from denoise_cli.filters.cubes import CubeFilter
from denoise_cli.filters.parts.align import blurred
from denoise_cli.noise import NoiseModel
from denoise_cli.noise.estimating.estimate import estimate_planes
from denoise_cli.noise.estimating.holes import constant_regions
from denoise_cli.noise.model.rician import without_floor
from denoise_cli.pipeline.apply import Slab, apply_step, describe
from denoise_cli.pipeline.canvas import Canvas, channels_first
from denoise_cli.pipeline.destination import Destination
from denoise_cli.pipeline.domains import enter_domain
from denoise_cli.pipeline.drawn import keep_drawn
from denoise_cli.pipeline.guard import guard_whole
from denoise_cli.pipeline.layouts import layout_of
from denoise_cli.pipeline.sliding import Window
from denoise_cli.pipeline.steps import Pipeline, Step

_REPAIRS = (Family.IMPULSE, Family.DEFECT)
"""These are quick, and leave the noise as it was."""
_EVENT_BLUR = 2.0
"""In pixels."""
_MOST_MISPLACED = 0.03
"""The share of the light that plain rounding may misplace before integers deserve a warning."""
_TOO_FAINT = (
    "the result is too faint for whole numbers: its mean is kept, but rounding puts noise back; "
    "--dtype float32 is better"
)


def with_later(steps: Sequence[Step], after: Sequence[Step] = ()) -> list[tuple[Step, list[Step]]]:
    """Each step with all those that follow it, as `PlaneRun.advance` takes them."""
    return [(step, [*steps[at + 1 :], *after]) for at, step in enumerate(steps)]


class PlaneRun:
    """Making one enters the pipeline's stages. `advance` runs a step, and `finished` leaves them.

    The result has the plane's own sample type if `rounded`, and is otherwise floats.
    """

    def __init__(self, window: Window, pipeline: Pipeline, workers: Workers, rounded: bool) -> None:
        image = window.image
        self.layout = layout = layout_of(image, pipeline)
        pixels = layout.enter(image.colour)
        border = constant_regions(pixels) if pipeline.border else None
        canvas = Canvas.of(pixels, image.nodata, not pipeline.needs_true_zero, workers, border)
        self.canvas, self._window, self._pipeline, self._rounded = canvas, window, pipeline, rounded
        around = {
            at: canvas.planes_of(layout.enter(other.colour))
            for at, other in window.around.items()
            if (other.colour.shape, other.colour.dtype) == (image.colour.shape, image.colour.dtype)
        }
        self._noisy = canvas.planes()
        self.slab, self.has_changed = Slab(self._noisy[None], around), False
        self._workers, self.is_linear = workers, True
        self._enter(pipeline.domain, self._first_context())
        self._is_inside_a_step = False
        # Pages that are never written cost nothing.
        self._pixels = np.empty_like(pixels, order="C")
        self._destination = Destination(channels_first(self._pixels)[None], image.limits)
        self._may_write_directly = rounded and canvas.is_plain and pipeline.domain == "linear"
        self._blend: tuple[CubeFilter, Array] | None = None
        """A cube filter and its result, which wait for the later steps to give their share."""

    def _first_context(self) -> Context:
        canvas, pipeline, sd_factors = self.canvas, self._pipeline, None
        if pipeline.noise_map:
            factors, pixels = pipeline.noise_map.factors, self._window.image.pixels
            if factors.shape != pixels.shape[:2]:
                ours, theirs = (f"{each.shape[1]}x{each.shape[0]}" for each in (pixels, factors))
                raise ImageError(
                    f"it is {ours}, but the noise map is {theirs}; give a map of its own size"
                )
            sd_factors = np.sqrt(np.square(np.atleast_3d(self.layout.enter(factors))).mean(axis=2))
        levels = Levels(*canvas.working_range, -canvas.offset * canvas.scale, canvas.scale)
        noise = canvas.working_noise(pipeline.stated_noise or NoiseModel())
        period = pipeline.period or 1
        return Context(noise, levels, self._workers, sd_factors=sd_factors, period=period)

    def _enter(self, name: str, context: Context) -> None:
        self._domain = domain = enter_domain(name, self.slab.layers, context)
        self.is_linear = self.is_linear and name == "linear"
        around = {at: domain.carried(plane) for at, plane in self.slab.around.items()}
        self.slab, self._context, self._is_as_entered = (
            Slab(domain.layers, around),
            domain.context,
            True,
        )

    def _in_working_units(self, noise: NoiseModel) -> NoiseModel:
        if self._is_inside_a_step:
            zero, size = self._context.levels.zero, self._context.levels.step
            return noise.in_units(-zero / size, size)
        return self._domain.carry(self.canvas.working_noise(noise))

    def context_for(self, step: Step) -> Context:
        """With the step's own noise; or else the input's, or what earlier steps have left of it."""
        context = (
            self._context if self._is_as_entered else self._context.spanning(self.slab.layers[0])
        )
        if step.noise:
            return replace(context, noise=self._in_working_units(step.noise))
        if self._is_as_entered:
            return context
        if not step.uses_noise:
            return replace(context, noise=NoiseModel())
        pixels = np.moveaxis(self.slab.layers[0], 0, -1)
        if self.canvas.missing is not None:
            pixels = np.where(np.atleast_3d(self.canvas.missing), np.nan, pixels)
        return replace(context, noise=estimate_planes([pixels], grain=self._pipeline.grain).noise)

    def advance(self, step: Step, later: Sequence[Step]) -> dict[str, Any]:
        """Run `step`, and return it with its resolved parameters, ready for JSON."""
        is_repair, destination = step.filter.family in _REPAIRS, self._destination
        share = 0 if is_repair and later else 1 / len(self._pipeline.working_steps)
        context = self.context_for(step).sharing(share)
        self.has_changed = True
        # Where a step keeps the local mean, rounding must keep it too.
        destination.keep_sums(self._rounded and (step.guard or isinstance(step.filter, CubeFilter)))
        if isinstance(step.filter, CubeFilter):
            return self._take_cube(step.filter, step, context)
        is_direct = self._may_write_directly and not (later or self._blend)
        # Each pass over a stack needs the neighbours of the pass before.
        passes = step.passes if step.reach and self.slab.around else 1
        once, slab = replace(step, passes=step.passes // passes), self.slab
        for left in reversed(range(passes)):
            needed = sum(each.reach for each in later) + left * step.filter.reach()
            around = {
                at: apply_step(once, slab.seen_from(at), context.sharing(0).spanning(plane))[0][0]
                for at, plane in slab.around.items()
                if abs(at) <= needed
            }
            last = destination if is_direct and not left else self._destination_between(step)
            layers, described = apply_step(once, slab, context, last)
            slab = Slab(layers, around)
        self.slab, self._is_as_entered = slab, False
        if not is_repair:
            self._context = replace(self._context, sd_factors=None)
        return described | {"passes": step.passes}

    def _destination_between(self, step: Step) -> Destination | None:
        """Deblocking ends in whole levels, as decoding does. Floats take four times the memory."""
        if step.filter.family is Family.COMPRESSION and self._may_write_directly:
            return Destination(np.empty_like(self._destination.layers), self._window.image.limits)
        return None

    @contextmanager
    def inside(self, step: Step) -> Iterator[None]:
        """Let other steps run in the place of this one's filter, inside its domain and guard.

        Their noise is given in the levels of that domain.
        """
        context, noisy, name = self.context_for(step), self.slab.layers[0], step.domain or "linear"
        outer = self._domain, self._context, self._may_write_directly
        outer_slab = self.slab
        self._enter(name, context)
        self._is_inside_a_step = True
        self._may_write_directly &= name == "linear" and not step.guard
        entered = self.slab
        yield
        if self.slab is entered:
            self.slab = outer_slab
        else:
            leave = self._domain.leave
            around = {at: leave(plane[None])[0] for at, plane in self.slab.around.items()}
            self.slab = Slab(leave(self.slab.layers), around)
            if step.guard:
                guard_whole(noisy, self.slab.layers[0], context)
        self._domain, outer_context, self._may_write_directly = outer
        self._is_inside_a_step = False
        self._context, self._is_as_entered = replace(outer_context, sd_factors=None), False

    def _take_cube(self, filter: CubeFilter, step: Step, context: Context) -> dict[str, Any]:
        canvas, planes = self.canvas, self._window.cube
        if planes is None:
            layers, described = apply_step(step, self.slab, context)
        else:
            planes = planes.clip(0) if canvas.low >= 0 else planes
            layers = ((planes[None] - canvas.offset) * canvas.scale).astype(np.float32)
            if not context.noise.is_silent:
                keep_drawn(self.slab.layers[0], layers[0], context)
            described = describe(step, filter, "linear")
        if filter.share < 1:
            self._blend = filter, layers
        else:
            self.slab, self._is_as_entered = Slab(self._without_floor(filter, layers)), False
        return described

    def _without_floor(self, filter: CubeFilter, layers: Array) -> Array:
        if not filter.rician:
            return layers
        zero = np.float32(-self.canvas.offset * self.canvas.scale)
        return np.asarray(without_floor(layers - zero, filter.rician * self.canvas.scale) + zero)

    def finished(self) -> Array:
        """The result, arranged as the canvas is. `layout.leave` arranges it as the image is."""
        canvas, destination, rounded = self.canvas, self._destination, self._rounded
        if not self.has_changed:
            return unchanged(canvas.pixels, rounded)
        layers = self._domain.leave(self.slab.layers)
        if self._blend:
            filter, cube = self._blend
            layers = blended(layers, cube, filter, canvas.missing)
            layers = self._without_floor(filter, layers)
        if not (rounded and canvas.is_plain):
            if destination.keeps_sums:
                self._round(layers[0])
            return canvas.restored(layers[0], self._window.image.limits, rounded)
        if layers is not destination.layers:
            destination.put(layers[0], self._noisy)
        return self._pixels

    @property
    def warnings(self) -> list[str]:
        faint = [_TOO_FAINT] if self._destination.misplaced > _MOST_MISPLACED else []
        return self.canvas.warnings() + faint

    def _round(self, planes: Array) -> None:
        """In place, to whole levels of the image."""
        missing, size = self.canvas.missing, np.float32(self.canvas.scale)

        def round_channel(at: int) -> None:
            planes[at] /= size
            absent = None if missing is None else channels_first(missing)[at]
            self._destination.round(at, planes[at], self._noisy[at] / size, absent)
            planes[at] *= size

        self._workers.map(round_channel, range(len(planes)))


def blended(layers: Array, cube: Array, filter: CubeFilter, missing: Array | None) -> Array:
    """A faint, wide event is in the local mean. Merging neighbours would spread it over frames."""
    change, share = cube - layers, np.float32(filter.share)
    if not filter.gives_mean:
        return np.asarray(layers + share * change)
    if missing is not None:
        change = np.where(channels_first(missing), np.float32(0), change)
    # Where both agree exactly, as on a burnt-in label, the sample stays.
    coarse = np.stack([blurred(plane, _EVENT_BLUR) for plane in change[0]]) * (change != 0)
    return np.asarray(layers + share * (change - coarse) + coarse)


def unchanged(pixels: Array, rounded: bool) -> Array:
    return pixels.astype(pixels.dtype if rounded else np.result_type(pixels.dtype, np.float32))
