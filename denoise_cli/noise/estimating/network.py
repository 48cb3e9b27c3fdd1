"""A small network that estimates the noise of each block, given the features of all blocks.

One block cannot tell noise from texture. But noise is alike in blocks of like brightness or place,
and texture is not. So in each round, every block is shown attention-weighted means of three groups:
all blocks, those of like brightness, and those nearby. `forward` runs on NumPy's arrays here, and
on PyTorch's in `training/`.
"""

from collections.abc import Mapping
from functools import cache
from importlib import resources
from typing import Any, NamedTuple

import numpy as np

from denoise_cli.common.samples import Array
from denoise_cli.noise.model.field import hats, knot_weights

ROUNDS = 3
CHANCES = (0.05, 0.15, 0.3, 0.9)
"""That the true amplitude lies below each of the bounds."""
BOUND_SCALE = 0.1
_GROUPS = {"all": slice(0, 1), "level": slice(1, 7), "place": slice(7, 16)}


class Prediction(NamedTuple):
    """Sizes are logarithms. An uncertainty is the mean absolute error that the network expects."""

    variance: Any
    """(blocks, 3), by channel, relative to `Features.scales`."""
    variance_uncertainty: Any
    shift: Any
    """(blocks, 3): the true level less the median, in sd. Clipping and skew make it nonzero."""
    spectrum: Any
    """(30,): amplitudes at the knots, for each opponent channel."""
    spectrum_uncertainty: Any
    direction: Any
    rates: Any
    """(2,): of salt and pepper, and of random impulses."""
    odds: Any
    """(2,): the log odds that there are any of each."""
    bounds: Any
    """(30 for each of `CHANCES`,): quantiles of the true amplitude over the predicted one, at each
    knot. Each is arcsinh(log ratio / `BOUND_SCALE`), since it may be 1% or a hundredfold."""


def memberships(table: Array, places: Array) -> Array:
    """(..., blocks, 16): soft groups of all blocks, of like brightness, and of like place."""
    groups = np.ones_like(table[..., :1]), hats(table[..., 0], 6), knot_weights(places, 3)
    return np.concatenate(groups, axis=-1, dtype=np.float32)


def forward(weights: Mapping[str, Any], table: Any, groups: Any, exp: Any = np.exp) -> Prediction:
    def layer(name: str, values: Any) -> Any:
        return values @ weights[name] + weights[f"{name}.bias"]

    def pooled(name: str, state: Any, members: Any) -> Any:
        attention = exp(layer(f"{name}.attention", state).clip(-12, 6))
        return (
            members.mT
            @ (attention * layer(f"{name}.value", state))
            / (members.mT @ attention + 1e-9)
        )

    state = layer("enter", table) + layer("enter.out", layer("enter.in", table).clip(0))
    for number in range(ROUNDS):
        means, hidden = pooled(str(number), state, groups), layer(f"{number}.own", state)
        for group, part in _GROUPS.items():
            hidden = hidden + groups[..., part] @ layer(f"{number}.{group}", means[..., part, :])
        state = state + layer(f"{number}.out", hidden.clip(0))
    each = layer("each", state)
    whole = pooled("whole", state, groups[..., :1])[..., 0, :]
    summary = whole + layer("whole.out", layer("whole.in", whole).clip(0))
    whole = layer("whole", summary)
    return Prediction(
        variance=each[..., :3],
        variance_uncertainty=each[..., 3:6],
        shift=each[..., 6:],
        spectrum=whole[..., :30],
        spectrum_uncertainty=whole[..., 30:60],
        direction=whole[..., 60:64],
        rates=whole[..., 64:66],
        odds=whole[..., 66:],
        bounds=layer("bounds", layer("bounds.in", summary).clip(0)),
    )


@cache
def trained_weights() -> dict[str, Array]:
    with (resources.files("denoise_cli") / "weights/estimate.npz").open("rb") as file:
        return {name: values.astype(np.float32) for name, values in np.load(file).items()}
