"""Write a run's weights for the product, with a test input and its output.

A U-Net becomes ONNX in 8-bit integers. The estimate's network stays as it is.
"""

import argparse
import shutil
from pathlib import Path

import numpy as np
import torch

from denoise_cli import NoiseModel, degrade
from denoise_cli.common.samples import Array
from denoise_cli.images.quantisation import Quantisation
from denoise_cli.noise.estimating import network as estimator
from denoise_cli.noise.estimating.blocks import sample_windows
from denoise_cli.noise.estimating.features import describe
from training.configs import CONFIGS, Config
from training.examples import Examples
from training.jpeg_samples import coded
from training.kept import KEPT
from training.quantise import quantised
from training.scenes import leaves
from training.train_unet import load_weights
from training.unet import UNet
from training.validation import deblocked, denoised

CALIBRATION_SAMPLES = 96
EXAMPLE_SIDE, EXAMPLE_SIGMA, EXAMPLE_QUALITY = 48, 20, 20


def kept_network(name: str) -> UNet:
    network = CONFIGS[name].network()
    load_weights(network, KEPT / f"{name}.npz")
    return network


def calibration_samples(
    examples: Examples, config: Config, count: int
) -> tuple[torch.Tensor, torch.Tensor]:
    """The network's two inputs, for a corner of each sample."""
    samples = [config.sample(np.random.default_rng(number), examples) for number in range(count)]
    bands, context, spectra = (
        torch.from_numpy(np.stack([getattr(each, key) for each in samples])).float()
        for key in ("bands", "context", "spectrum")
    )
    return UNet.packed(bands, context)[..., :48, :48], spectra


def example_of(network: UNet, config: Config) -> dict[str, Array]:
    """A small noisy picture, and what PyTorch makes of it in floats. The tests compare the two."""
    rng = np.random.default_rng(0)
    clean = leaves(rng, EXAMPLE_SIDE)
    if config.deblocks:
        decoded, coding = coded(clean, Quantisation.standard(EXAMPLE_QUALITY))
        result = deblocked(network.eval(), decoded, coding).astype("f2")
        return {"noisy": decoded.astype("i2"), "quality": EXAMPLE_QUALITY, "result": result}
    noisy = degrade(
        clean[..., : config.channels].astype(np.float32), f"gaussian:sigma={EXAMPLE_SIGMA}"
    ).round()
    result = denoised(network.eval(), noisy, NoiseModel(EXAMPLE_SIGMA**2), config.pilot)
    return {"noisy": noisy.astype("i2"), "sigma": EXAMPLE_SIGMA, "result": result.astype("f2")}


def export_estimate(folder: Path) -> None:
    """The examples are clipped, and have impulses and gaps, so that every feature has a part."""
    shutil.copy(KEPT / "estimate.npz", folder)
    weights = {name: each.astype("f4") for name, each in np.load(folder / "estimate.npz").items()}
    scene, example = leaves(np.random.default_rng(0), EXAMPLE_SIDE), {}
    for name, clean in (("grey", scene[..., :1]), ("colour", scene)):
        clean = (1.6 * clean - 70).clip(0, 255).astype(np.uint8)
        noisy = degrade(clean, "poisson+blurred:sigma=6+salt-pepper:amount=0.01").astype("i2")
        noisy[20:23, 20:24] = -1
        windows, places = sample_windows([noisy], -1, 24)
        table = describe(windows, places).table
        found = estimator.forward(weights, table, estimator.memberships(table, places))
        example[name] = noisy
        example |= {f"{name}.{key}": getattr(found, key) for key in ("variance", "spectrum")}
    np.savez(folder / "estimate-example.npz", **example)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the public images, with photographs in training/")
    parser.add_argument("run", choices=("estimate", *CONFIGS))
    parser.add_argument("folder", type=Path, help="for the network and its example")
    arguments = parser.parse_args()
    if arguments.run == "estimate":
        export_estimate(arguments.folder)
        return
    name, config = arguments.run, CONFIGS[arguments.run]
    network = kept_network(name)
    np.savez(arguments.folder / f"{name}-example.npz", **example_of(network, config))
    examples = Examples(arguments.data / "training", reuse=1)
    samples = calibration_samples(examples, config, CALIBRATION_SAMPLES)
    (arguments.folder / f"{name}.onnx").write_bytes(quantised(network, *samples))


if __name__ == "__main__":
    main()
