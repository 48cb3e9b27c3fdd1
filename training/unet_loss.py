"""What the U-Nets minimise."""

import torch

from training.optimise import autocast, fused
from training.pool import Batch
from training.unet import UNet

LEAST_ERROR = 0.015
"""In the noise's variance. Without it, empty scenes would take most of the gradient."""
LARGEST_GRADIENT = 0.3
"""The norm, in the last layer, to which a patch's gradient is clipped: about white noise's median.
Unclipped, 4% of the patches give half of the gradient's variance, and white noise under a tenth."""


def loss_of(
    predicted: torch.Tensor, noise: torch.Tensor, weights: torch.Tensor, context: torch.Tensor
) -> torch.Tensor:
    """Each patch's RMS error, which gives easy and hard ones a like gradient.

    Squared error after a stabilising transform would darken photon noise and speckle. With the
    sd's slope k and error e, `exp(k e) - 1 - k e` is least at the mean in the picture's own levels.
    The first three terms of its series are used.
    """
    error, channels = predicted - noise, noise.shape[1]
    slope = torch.nn.functional.interpolate(context[:, 2 * channels, None], scale_factor=2.0) / 2
    bend = slope * error
    squares = weights * error * error * (1 + bend / 3 + bend * bend / 12)
    return (squares.mean((1, 2, 3)) / weights.mean((1, 2, 3)) + LEAST_ERROR).sqrt()


@fused
def _forward(network: UNet, batch: Batch) -> tuple[torch.Tensor, torch.Tensor]:
    with autocast(batch["bands"].device):
        planes = network.packed(batch["bands"], batch["context"])
        features = network.features(planes, batch["spectrum"])
        return features.detach(), network.last(features)


@fused
def _losses(network: UNet, terms: torch.Tensor, batch: Batch) -> torch.Tensor:
    predicted = network.noise(terms, batch["bands"])
    return loss_of(predicted, batch["noise"], batch["weights"], batch["context"])


def clipped_loss(network: UNet, batch: Batch) -> torch.Tensor:
    """It has the mean loss's gradient, with each patch's scaled down to the limit.

    The last layer's gradient costs little, and its norm follows that of the whole network.
    """
    features, terms = _forward(network, batch)
    detached = terms.detach().requires_grad_()
    (errors,) = torch.autograd.grad(_losses(network, detached, batch).sum(), detached)
    sizes = (errors.flatten(2) @ features.flatten(2).mT.to(errors.dtype)).norm(dim=(1, 2))
    shares = (LARGEST_GRADIENT / sizes).clip(max=1) / len(sizes)
    return (terms * (errors * shares[:, None, None, None])).sum()
