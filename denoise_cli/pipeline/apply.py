"""Apply one step to one plane: its neighbours, its domain, its stages and its guard."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from denoise_cli.common.samples import Array
from denoise_cli.filters import Context, Filter
from denoise_cli.filters.base import Chained
from denoise_cli.filters.parts.merge import merged
from denoise_cli.filters.parts.tiles import run_stage
from denoise_cli.pipeline.destination import Destination
from denoise_cli.pipeline.domains import Domain, enter_domain
from denoise_cli.pipeline.drawn import keep_drawn
from denoise_cli.pipeline.guard import guard_whole
from denoise_cli.pipeline.steps import Step
from denoise_cli.pipeline.tile_chain import run_chain


@dataclass(frozen=True)
class Slab:
    """A plane in working units, and its neighbours by how many steps later they come."""

    layers: Array
    """(layers, channels, height, width)."""
    around: Mapping[int, Array] = field(default_factory=dict)
    """Each is (channels, height, width)."""

    def seen_from(self, step: int) -> "Slab":
        planes = {0: self.layers[0], **self.around}
        others = {at - step: each for at, each in planes.items() if at != step}
        return Slab(planes[step][None], others)


def apply_step(
    step: Step, slab: Slab, context: Context, destination: Destination | None = None
) -> tuple[Array, dict[str, Any]]:
    """The filtered layers, and the step with its resolved parameters, ready for JSON.

    The layers are `destination`'s if the step can write there directly, and otherwise new.
    """
    layers, context = merged_if_asked(step.filter, slab, context)
    name = step.domain or "linear"
    if step.domain is None and step.filter.needs_even_noise and not context.noise.is_even:
        name = "anscombe"
    domain = enter_domain(name, layers, context)
    resolved = in_levels(step.filter, domain.context.levels.step).resolved(domain.context)
    described = describe(step, in_levels(resolved, 1 / domain.context.levels.step), name)
    is_plain = name == "linear" and step.passes == 1
    if (
        is_plain
        and not step.guard
        and (direct := resolved.apply_without_copy(layers[0], context)) is not None
    ):
        return direct[None], described
    if is_plain and isinstance(resolved, Chained):
        destination = destination or Destination(np.empty(layers.shape, np.float32))
        run_chain(resolved, layers[0], context, step.guard, destination)
        return destination.layers, described
    stages, reach = list(resolved.stages()) * step.passes, step.filter.reach()
    if reach and not step.filter.is_global:
        # Beyond the stack's ends, the last plane is repeated.
        planes_at = {0: domain.layers[0]} | {at: domain.carried(p) for at, p in slab.around.items()}
        nearest = (min(planes_at, key=lambda at: abs(at - to)) for to in range(-reach, reach + 1))
        domain.layers = np.stack([planes_at[at] for at in nearest])
    is_direct = destination and not (step.guard or destination.keeps_sums) and name == "linear"
    result = _run_stages(stages, domain, destination if is_direct else None)
    if again := domain.again(result):
        domain, result = again, _run_stages(stages, again)
    result = domain.leave(result)
    if step.guard:
        guard_whole(layers[0], result[0], context)
    return result, described


def merged_if_asked(filter: Filter, slab: Slab, context: Context) -> tuple[Array, Context]:
    """For a global filter with a depth: the plane merged with its neighbours, and its noise."""
    near = [plane for at, plane in sorted(slab.around.items()) if abs(at) <= filter.reach()]
    if not (near and filter.is_global):
        return slab.layers, context
    own = slab.layers[0].astype(np.float32, copy=False)
    planes, after = merged(own, near, context)
    if planes is not own:
        keep_drawn(own, planes, context)
    return planes[None], after


def _run_stages(
    stages: list[Filter], domain: Domain, destination: Destination | None = None
) -> Array:
    layers, context = domain.layers, domain.context.sharing(1 / len(stages))
    shape = (1, *layers.shape[1:]) if stages[0].reach() else layers.shape
    # Stages take turns with two buffers. Pages that are never written cost nothing.
    buffers = [np.empty(shape, np.float32) for _ in stages[:2]]
    for number, stage in enumerate(stages, 1):
        last = destination if number == len(stages) else None
        result = last.layers if last else buffers[(number - 1) % 2]
        if isinstance(stage, Chained):
            run_chain(stage, layers[0], context, False, last or Destination(result))
        else:
            run_stage(stage, layers, context, result, last.converted if last else None)
        layers = result
    return layers


def in_levels(filter: Filter, level: float) -> Filter:
    """`filter` with every parameter that is a grey level multiplied by `level`."""
    scaled = {
        key: getattr(filter, key) * level
        for key, parameter in filter.parameters().items()
        if parameter.level and getattr(filter, key) is not None
    }
    return replace(filter, **scaled)


def describe(step: Step, resolved: Filter, domain: str) -> dict[str, Any]:
    described = {"filter": resolved.name, **resolved.json_settings()}
    described |= {"passes": step.passes, "domain": domain} | ({"guard": True} if step.guard else {})
    return described | ({"noise": step.noise.text()} if step.noise else {})
