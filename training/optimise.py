"""Muon for the hidden matrices and Adam for the rest, on a schedule that can be resumed."""

from collections.abc import Callable, Iterable
from pathlib import Path

import torch

DEVICE = torch.device("cuda" if torch.cuda.is_available() else "cpu")
"""Where the U-Nets train."""
_WARM_UP_STEPS = 100
_CALLS_BEFORE_RECORDING = 3
"""They compile the kernels, and make the optimisers' state."""


def fused(function: Callable) -> Callable:
    """Compiled on a GPU, where passes over memory take longer than the convolutions."""
    return torch.compile(function, dynamic=False) if DEVICE.type == "cuda" else function


class Replayed:
    """On a GPU, `work` becomes a CUDA graph, since a step is hundreds of short kernels."""

    def __init__(self, work: Callable[[], None]) -> None:
        self._work, self._calls, self._graph = work, 0, None

    def __call__(self) -> None:
        self._calls += 1
        if DEVICE.type != "cuda":
            self._work()
        elif self._calls <= _CALLS_BEFORE_RECORDING:
            torch.cuda.synchronize()
            with torch.cuda.stream(torch.cuda.Stream()):
                self._work()
            torch.cuda.synchronize()
        else:
            if self._graph is None:
                self._graph = torch.cuda.CUDAGraph()
                # The loader's thread pins memory meanwhile.
                with torch.cuda.graph(self._graph, capture_error_mode="thread_local"):
                    self._work()
            self._graph.replay()


class Muon(torch.optim.Optimizer):
    """Momentum, made orthogonal by Newton-Schulz steps (Jordan et al. 2024).

    PyTorch's own takes only matrices, and a convolution's weights have four axes.
    """

    def __init__(self, parameters: Iterable[torch.Tensor], rate: float, decay: float) -> None:
        super().__init__(parameters, {"lr": rate, "decay": decay})

    @torch.no_grad()
    def step(self) -> None:
        (group,) = self.param_groups
        for weights in group["params"]:
            if not self.state[weights]:
                self.state[weights]["momentum"] = torch.zeros_like(weights)
            momentum = self.state[weights]["momentum"].lerp_(weights.grad, 0.05)
            update = weights.grad.lerp(momentum, 0.95).flatten(1)
            tall = update.shape[0] > update.shape[1]
            update = update.T if tall else update
            update = (update / (update.norm() + 1e-9)).to(fast_type(update.device))
            for _ in range(4):
                gram = update @ update.T
                mix = torch.addmm(gram, gram, gram, beta=-4.775, alpha=2.0315)
                update = torch.addmm(update, mix, update, beta=3.4445)
            update = (update.T if tall else update).reshape(weights.shape)
            weights.mul_(1 - group["lr"] * group["decay"]).sub_(update.float() * group["lr"])


def fast_type(device: torch.device) -> torch.dtype:
    """bfloat16 where the processor multiplies it itself; emulated, it is slower than float32."""
    if device.type == "cuda":
        is_native = torch.cuda.is_bf16_supported(including_emulation=False)
    else:
        is_native = torch.cpu.get_capabilities().get("avx512_bf16")
    return torch.bfloat16 if is_native else torch.float32


def autocast(device: torch.device) -> torch.autocast:
    return torch.autocast(device.type, torch.bfloat16, fast_type(device) == torch.bfloat16)


class Trainer:
    """The rate holds for `steady_share` of the steps, and then falls linearly to nothing.

    A run that has its weights but no `checkpoint` goes on from `first_step`, with a new warm-up.
    """

    def __init__(
        self,
        parameters: dict[str, torch.Tensor],
        hidden: set[str],
        rates: tuple[float, float],
        steps: int,
        checkpoint: Path,
        steady_share: float = 0.3,
        first_step: int = 0,
    ) -> None:
        self.parameters, self.rates, self.steps = parameters, rates, steps
        self.checkpoint, self.steady_share = checkpoint, steady_share
        self.step = self.warmed_from = first_step
        rest = [
            each for name, each in parameters.items() if name not in hidden and each.requires_grad
        ]
        device = rest[0].device
        self.optimisers = [
            Muon([parameters[name] for name in sorted(hidden)], rates[0], decay=0.03),
            torch.optim.Adam(
                rest, rates[1], betas=(0.9, 0.99), fused=True, capturable=rest[0].is_cuda
            ),
        ]
        if checkpoint.exists():
            saved = torch.load(checkpoint, map_location="cpu")
            self.step, self.warmed_from = saved["step"], 0
            for name, values in saved["parameters"].items():
                parameters[name].data.copy_(values)
            for optimiser, state in zip(self.optimisers, saved["optimisers"], strict=True):
                optimiser.load_state_dict(state)
        # As tensors, the rates can change under a CUDA graph.
        for optimiser in self.optimisers:
            optimiser.param_groups[0]["lr"] = torch.zeros((), device=device)
        self._set_rates()

    def descend(self, loss: torch.Tensor) -> None:
        """Call `advance` after it."""
        loss.backward()
        torch.nn.utils.clip_grad_norm_(self.parameters.values(), 1.0)
        for each in self.parameters.values():
            if each.grad is not None:
                each.grad.nan_to_num_(0, 0, 0)
        for optimiser in self.optimisers:
            optimiser.step()
            optimiser.zero_grad()

    def advance(self) -> None:
        self.step += 1
        self._set_rates()

    def _set_rates(self) -> None:
        left = (self.steps - self.step) / max(self.steps * (1 - self.steady_share), 1)
        share = min((self.step - self.warmed_from + 1) / _WARM_UP_STEPS, 1, left)
        for optimiser, rate in zip(self.optimisers, self.rates, strict=True):
            optimiser.param_groups[0]["lr"].fill_(rate * share)

    def save(self) -> None:
        states = [optimiser.state_dict() for optimiser in self.optimisers]
        values = {name: each.detach() for name, each in self.parameters.items()}
        partial = self.checkpoint.with_suffix(".partial")
        torch.save({"step": self.step, "parameters": values, "optimisers": states}, partial)
        partial.replace(self.checkpoint)
