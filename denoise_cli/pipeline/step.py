"""Run one step on one plane: its neighbours, its domain, its stages and its guard."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from denoise_cli.filters import Filter, Scene
from denoise_cli.filters.parts.tiles import Finish, run_stage
from denoise_cli.pipeline.account import Account
from denoise_cli.pipeline.domains import Domain, enter_domain
from denoise_cli.pipeline.guard import guarded
from denoise_cli.pipeline.merge import merged
from denoise_cli.pipeline.steps import Step
from denoise_cli.samples import Array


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


@dataclass(frozen=True)
class Filtered:
    layers: Array
    described: dict[str, Any]
    source: Array
    scene: Scene
    """The plane and the noise that the filter met, after any merging with its neighbours."""
    explicit: Sequence[Step] = ()
    """The steps that `auto` planned, if they can stand in its place."""
    accounts: Sequence[Account] = ()
    warnings: Sequence[str] = ()


def run_step(
    step: Step, slab: Slab, scene: Scene, out: Array | None = None, finish: Finish | None = None
) -> Filtered:
    """The result is `out`, converted by `finish`, if nothing has to follow the filter."""
    layers, reach = slab.layers, step.filter.reach()
    if reach and step.filter.is_global:
        near = [plane for at, plane in sorted(slab.around.items()) if abs(at) <= reach]
        if near:
            planes, scene = merged(layers[0].astype(np.float32, copy=False), near, scene)
            layers = planes[None]
    name = step.domain or "linear"
    if step.domain is None and step.filter.needs_even_noise and not scene.noise.is_even:
        name = "anscombe"
    domain = enter_domain(name, layers, scene)
    resolved = in_levels(step.filter, domain.scene.levels.step).resolved(domain.scene)
    described = describe(step, in_levels(resolved, 1 / domain.scene.levels.step), name)
    stages = list(resolved.stages()) * step.passes
    if reach and not step.filter.is_global:
        # Beyond the stack's ends, the last plane is repeated.
        planes_at = {0: domain.layers[0]} | {at: domain.carried(p) for at, p in slab.around.items()}
        nearest = (min(planes_at, key=lambda at: abs(at - to)) for to in range(-reach, reach + 1))
        domain.layers = np.stack([planes_at[at] for at in nearest])
    result = _run_stages(stages, domain, None if step.guard or name != "linear" else out, finish)
    if again := domain.again(result):
        domain, result = again, _run_stages(stages, again)
    return Filtered(left(step, domain, result, layers, scene), described, layers[0], scene)


def left(step: Step, domain: Domain, result: Array, source: Array, scene: Scene) -> Array:
    """`result` brought out of `domain`, and guarded against `source` if the step asks."""
    result = domain.leave(result)
    if step.guard:
        guarded(source[0].astype(np.float32, copy=False), result[0], scene)
    return result


def _run_stages(
    stages: list[Filter], domain: Domain, out: Array | None = None, finish: Finish | None = None
) -> Array:
    layers, scene = domain.layers, domain.scene.sharing(1 / len(stages))
    shape = (1, *layers.shape[1:]) if stages[0].reach() else layers.shape
    # Stages take turns with two buffers. Pages that are never written cost nothing.
    buffers = [np.empty(shape, np.float32) for _ in stages[:2]]
    for number, stage in enumerate(stages, 1):
        last = number == len(stages) and out is not None
        result = out if last and out is not None else buffers[(number - 1) % 2]
        run_stage(stage, layers, scene, result, finish if last else None)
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
