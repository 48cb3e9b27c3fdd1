"""Write a run's weights for the product, with a test input and its output.

A U-Net becomes ONNX in 8-bit integers. The estimate's network stays as it is.
"""

import argparse
import shutil
import tempfile
import warnings
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import torch
from torch import nn

import denoise_cli.onnx_runtime  # noqa: F401  It must load before the quantiser loads the runtime.
from denoise_cli import NoiseModel, degrade
from denoise_cli.filters.parts.unet import packed
from denoise_cli.filters.parts.unet_inputs import SPECTRUM, Inputs
from denoise_cli.noise.estimating import network as estimator
from denoise_cli.noise.estimating.blocks import sample_windows
from denoise_cli.noise.estimating.features import describe
from denoise_cli.samples import Array
from training.examples import Examples
from training.kept import KEPT
from training.samples import draw_sample
from training.scenes import leaves
from training.train_unet import CONFIGS, load_weights
from training.unet import UNet
from training.validation import denoised

CALIBRATION_SAMPLES = 96
EXAMPLE_SIDE, EXAMPLE_SIGMA = 48, 20
KEPT_CENTILE = 99.97
"""Of each layer's activations. Clipping the rest leaves finer steps for the usual ones."""
EQUALISED_SHARE = 0.7
"""As an exponent. At 1 all channels have one range, but the next layer's weights differ widely."""


class Trunk(nn.Module):
    """The U-Net's convolutions. The product does the rest in NumPy."""

    def __init__(self, network: UNet) -> None:
        super().__init__()
        self.network = network.eval()

    def forward(self, planes: torch.Tensor, spectrum: torch.Tensor) -> torch.Tensor:
        return self.network.terms(planes, spectrum)


def kept_network(name: str) -> UNet:
    config = CONFIGS[name]
    network = UNet(config.channels, config.widths, config.depths)
    load_weights(network, KEPT / f"{name}.npz")
    return network


def calibration_feeds(
    examples: Examples, is_colour: bool, count: int
) -> Iterator[dict[str, Array]]:
    for number in range(count):
        sample = draw_sample(np.random.default_rng(number), examples, is_colour, (0.4, 0.6, 0))
        planes = packed(Inputs(sample.bands, sample.context, sample.spectrum))
        yield {"planes": planes[None, :, :48, :48], "spectrum": sample.spectrum[None]}


@torch.no_grad()
def equalise(trunk: Trunk, feeds: Sequence[dict[str, Array]]) -> None:
    """Scale the channels of each activation toward one range, which leaves the result as it is.

    All channels share one set of 256 steps, so a few wide ones would leave the rest only a few
    (Xiao et al. 2023, SmoothQuant).
    """
    network, seen = trunk.network, defaultdict(list)
    layers = [each for each in network.modules() if isinstance(each, nn.Conv2d)]

    def note(layer: nn.Module, given: tuple[torch.Tensor]) -> None:
        seen[layer].append(given[0][0, :, ::2, ::2].flatten(1).abs())

    hooks = [layer.register_forward_pre_hook(note) for layer in layers]
    for feed in feeds:
        trunk(*map(torch.from_numpy, feed.values()))
    for hook in hooks:
        hook.remove()

    def rescale(writers: list[nn.Module], readers: list[nn.Module]) -> None:
        sizes = [np.percentile(torch.cat(seen[each], 1), KEPT_CENTILE, axis=1) for each in readers]
        size = torch.from_numpy(np.max(sizes, axis=0)).float() + 1e-6
        factors = (size.max() / size.clip(min=size.max() / 30)) ** EQUALISED_SHARE
        for values in (each for writer in writers for each in writer.parameters()):
            values *= factors.reshape(-1, *[1] * (values.ndim - 1))
        for reader in readers:
            reader.weight /= factors[:, None, None]

    for level, (down, hint) in enumerate(zip(network.down, network.hints, strict=True)):
        blocks = [*network.before[level], *(b for own in network.after[level:][:1] for b in own)]
        for block in blocks:
            rescale([block.first], [block.second])
        writers = [down, hint, *network.up[level:][:1], *(block.second for block in blocks)]
        readers = [*network.down[level + 1 :][:1], network.up[level - 1] if level else network.last]
        rescale(writers, [*readers, *(block.first for block in blocks)])


def export_floats(trunk: Trunk, path: Path) -> None:
    planes, sizes = trunk.network.down[0].weight.shape[1], {2: "height", 3: "width"}
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        torch.onnx.export(
            trunk.eval(),
            (torch.zeros(1, planes, 16, 16), torch.zeros(1, SPECTRUM)),
            path,
            input_names=["planes", "spectrum"],
            output_names=["terms"],
            dynamic_axes={"planes": sizes, "terms": sizes},
            opset_version=17,
            dynamo=False,
        )


def export(trunk: Trunk, feeds: Sequence[dict[str, Array]], path: Path) -> None:
    """Weights have 7 bits, since without VNNI sums of 8-bit products would saturate."""
    from onnxruntime import quantization  # noqa: TID251

    class Feeds(quantization.CalibrationDataReader):
        waiting = iter(feeds)

        def get_next(self) -> dict[str, Array] | None:
            return next(self.waiting, None)

    equalise(trunk, feeds)
    with tempfile.TemporaryDirectory() as folder:
        export_floats(trunk, floats := Path(folder, "floats.onnx"))
        quantization.quantize_static(
            floats,
            path,
            Feeds(),
            # The last layer is cheap in floats, and its steps would show as grain on flat ground.
            nodes_to_exclude=["/last/Conv"],
            op_types_to_quantize=["Conv", "Add", "Relu", "Resize"],
            per_channel=True,
            reduce_range=True,
            activation_type=quantization.QuantType.QUInt8,
            calibrate_method=quantization.CalibrationMethod.Percentile,
            extra_options={"CalibPercentile": KEPT_CENTILE},
        )


def example_of(network: UNet, channels: int) -> dict[str, Array]:
    """A small noisy picture, and what PyTorch makes of it in floats. The tests compare the two."""
    rng = np.random.default_rng(0)
    clean = leaves(rng, EXAMPLE_SIDE)
    noisy = degrade(
        clean[..., :channels].astype(np.float32), f"gaussian:sigma={EXAMPLE_SIGMA}"
    ).round()
    result = denoised(network.eval(), noisy, NoiseModel(EXAMPLE_SIGMA**2), "fast")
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
        table = describe(windows).table
        found = estimator.forward(weights, table, estimator.memberships(table, places))
        example[name] = noisy
        example |= {f"{name}.{key}": getattr(found, key) for key in ("variance", "spectrum")}
    np.savez(folder / "estimate-example.npz", **example)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the public images, with photographs in training/")
    parser.add_argument("run", choices=("estimate", "grey", "colour"))
    parser.add_argument("folder", type=Path, help="for the network and its example")
    arguments = parser.parse_args()
    if arguments.run == "estimate":
        return export_estimate(arguments.folder)
    name, channels = arguments.run, CONFIGS[arguments.run].channels
    network = kept_network(name)
    np.savez(arguments.folder / f"{name}-example.npz", **example_of(network, channels))
    examples = Examples(arguments.data / "training", reuse=1)
    feeds = list(calibration_feeds(examples, channels == 3, CALIBRATION_SAMPLES))
    return export(Trunk(network), feeds, arguments.folder / f"{name}.onnx")


if __name__ == "__main__":
    main()
