"""Write a U-Net as an ONNX graph in 8-bit integers.

The graph is built by hand, with channels last, since ONNX Runtime's own conversion spends a quarter
of the time outside the convolutions. Samples go through it as it is built, to find each range.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import onnx
import torch
from onnx import helper, numpy_helper
from torch import nn
from torch.nn import functional

from denoise_cli.filters.parts.unet import CHANNELS_AT_ONCE, INPUT_STEP
from denoise_cli.kernels.cells import ZERO
from training.unet import UNet

KEPT_CENTILE = 99.97
"""Of each layer's activations. Clipping the rest leaves finer steps for the usual ones."""
EQUALISED_SHARE = 0.7
"""As an exponent. At 1 all channels have one range, but the next layer's weights differ widely."""
_LARGEST_WEIGHT = 64
"""Without VNNI, sums of two products with larger weights would saturate."""
_RUNTIME = "com.microsoft"
"""The domain of ONNX Runtime's own operators."""


@dataclass(frozen=True)
class _Bytes:
    """An activation in the graph, with channels last. A byte stands for (byte - zero) * step."""

    name: str
    samples: torch.Tensor
    """Its values for the samples, with channels first."""
    step: np.float32
    zero: np.uint8

    @classmethod
    def spanning(cls, samples: torch.Tensor) -> "_Bytes":
        """It has no name until a node writes it."""
        size = float(np.percentile(samples.abs(), KEPT_CENTILE))
        low, high = np.clip([float(samples.min()), float(samples.max())], [-size, 0], [0, size])
        step = max(high - low, 1e-6) / 255
        return cls("", samples, np.float32(step), np.uint8(round(-low / step)))

    @property
    def operands(self) -> tuple[str, np.float32, np.uint8]:
        return self.name, self.step, self.zero


class _Graph:
    def __init__(self) -> None:
        self.nodes: list[onnx.NodeProto] = []
        self.constants: list[onnx.TensorProto] = []

    def node(self, operator: str, *operands: Any, **attributes: Any) -> str:
        """Operands are names or constants. Returns the name of the result."""
        names = [each if isinstance(each, str) else self._constant(each) for each in operands]
        result = f"{operator}{len(self.nodes)}"
        self.nodes.append(helper.make_node(operator, names, [result], **attributes))
        return result

    def _constant(self, values: Any) -> str:
        name = f"constant{len(self.constants)}"
        self.constants.append(numpy_helper.from_array(np.asarray(values), name))
        return name

    def convolved(
        self, state: _Bytes, layer: nn.Conv2d, rectified: bool = False, copies: int = 1
    ) -> _Bytes:
        """The `layer` has no bias. Bytes whose zero is 0 clip as ReLU does."""
        samples = layer(state.samples)
        result = _Bytes.spanning(samples.relu() if rectified else samples)
        extra = -layer.in_channels % CHANNELS_AT_ONCE
        weights = functional.pad(layer.weight, (0, 0, 0, 0, 0, extra)).repeat(copies, 1, 1, 1)
        whole, steps = _rounded(weights)
        operands = *state.operands, whole, steps, np.zeros(len(steps), "i1"), *result.operands[1:]
        layout = {"pads": 2 * layer.padding, "strides": layer.stride, "channels_last": 1}
        return replace(result, name=self.node("QLinearConv", *operands, domain=_RUNTIME, **layout))

    def added(self, first: _Bytes, second: _Bytes) -> _Bytes:
        result = _Bytes.spanning(first.samples + second.samples)
        operands = *first.operands, *second.operands, *result.operands[1:]
        return replace(result, name=self.node("QLinearAdd", *operands, domain=_RUNTIME))

    def through(self, state: _Bytes, blocks: nn.Module) -> _Bytes:
        for block in blocks.children():
            hidden = self.convolved(state, block.first, rectified=True)
            state = self.added(state, self.convolved(hidden, block.second))
        return state

    def linear(self, name: str, layer: nn.Linear) -> str:
        return self.node("Gemm", name, layer.weight.detach(), layer.bias.detach(), transB=1)

    def hinted(self, state: _Bytes, name: str, samples: torch.Tensor) -> _Bytes:
        """With one vector of floats added to every pixel. Whole rows are quicker to add."""
        hint = _Bytes.spanning(samples[:, :, None, None])
        name = self.node("QuantizeLinear", name, hint.step, hint.zero)
        row = self.node("Expand", name, self.node("Shape", state.name, start=2))
        return self.added(state, replace(hint, name=row))

    def joined(self, fine: _Bytes, coarse: _Bytes, layer: nn.Conv2d) -> _Bytes:
        """`fine`, plus the `layer` of `coarse` at twice its size.

        Two copies of the channels double each row's length, and it is added to two rows of `fine`.
        """
        wide = self.convolved(coarse, layer, copies=2)
        rows = self.node("Reshape", wide.name, [0, 0, 1, -1])
        pairs = self.node(
            "Reshape", fine.name, self.node("Mul", self.node("Shape", rows), [1, 1, 2, 1])
        )
        grown = functional.interpolate(wide.samples, scale_factor=2.0)
        total = self.added(replace(fine, name=pairs), replace(wide, name=rows, samples=grown))
        return replace(total, name=self.node("Reshape", total.name, self.node("Shape", fine.name)))

    def left(self, state: _Bytes, layer: nn.Conv2d) -> str:
        """By a 1x1 `layer`, to floats. Bytes would show as grain."""
        whole, steps = _rounded(layer.weight)
        operands = (
            state.name,
            whole.flatten(1).T,
            state.step,
            steps,
            state.zero,
            "",
            layer.bias.detach(),
        )
        return self.node("MatMulIntegerToFloat", *operands, domain=_RUNTIME)


def _rounded(weights: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
    """As whole numbers, and each output channel's step."""
    steps = weights.abs().amax((1, 2, 3)).clip(1e-12) / _LARGEST_WEIGHT
    return (weights / steps[:, None, None, None]).round().to(torch.int8), steps


@torch.no_grad()
def quantised(network: UNet, planes: torch.Tensor, spectra: torch.Tensor) -> bytes:
    """`network.terms` as a model, with the ranges of these samples. `network` is equalised."""
    equalise(network.eval(), planes, spectra)
    graph, skipped = _Graph(), []
    described = graph.node("Relu", graph.linear("spectrum", network.describe[0]))
    state = _Bytes("cells", planes, np.float32(INPUT_STEP), np.uint8(ZERO))
    for down, hint, blocks in zip(network.down, network.hints, network.before, strict=True):
        hints = graph.linear(described, hint), hint(network.describe(spectra))
        state = graph.through(graph.hinted(graph.convolved(state, down), *hints), blocks)
        skipped.append(state)
    for level in reversed(range(len(network.up))):
        state = graph.joined(skipped[level], state, network.up[level])
        state = graph.through(state, network.after[level])
    graph.nodes.append(helper.make_node("Identity", [graph.left(state, network.last)], ["terms"]))

    declared, kinds = helper.make_tensor_value_info, onnx.TensorProto
    count = planes.shape[1] + -planes.shape[1] % CHANNELS_AT_ONCE
    inputs = (
        declared("cells", kinds.UINT8, (1, "height", "width", count)),
        declared("spectrum", kinds.FLOAT, (1, spectra.shape[1])),
    )
    output = declared("terms", kinds.FLOAT, (1, "height", "width", network.last.out_channels))
    whole = helper.make_graph(graph.nodes, "unet", inputs, [output], graph.constants)
    versions = helper.make_opsetid("", 17), helper.make_opsetid(_RUNTIME, 1)
    return helper.make_model(whole, opset_imports=versions, ir_version=8).SerializeToString()


def equalise(network: UNet, planes: torch.Tensor, spectra: torch.Tensor) -> None:
    """Scale the channels of each activation toward one range, which leaves the result as it is.

    All channels share one set of 256 steps, so a few wide ones would leave the rest only a few
    (Xiao et al. 2023, SmoothQuant).
    """
    ranges = {}

    def note(layer: nn.Module, given: tuple[torch.Tensor]) -> None:
        sizes = given[0][..., ::2, ::2].abs().transpose(0, 1).flatten(1)
        ranges[layer] = np.percentile(sizes, KEPT_CENTILE, axis=1)

    layers = [each for each in network.modules() if isinstance(each, nn.Conv2d)]
    hooks = [layer.register_forward_pre_hook(note) for layer in layers]
    network.terms(planes, spectra)
    for hook in hooks:
        hook.remove()

    def rescale(writers: list[nn.Module], readers: list[nn.Module]) -> None:
        size = torch.from_numpy(np.max([ranges[each] for each in readers], axis=0)).float() + 1e-6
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
