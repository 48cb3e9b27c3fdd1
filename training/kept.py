"""A run's best weights, settings and scores. They are committed, so that any machine can go on."""

import json
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import torch

from denoise_cli.images.atomic import replacing

KEPT = Path(__file__).parent / "checkpoints"


class Kept:
    """`config` is a dataclass with `steps` and `steady_share`. Rows have a `step` and a `mean`."""

    def __init__(self, name: str, config: Any, folder: Path = KEPT) -> None:
        self.config = config
        self.weights_path, self._log_path = folder / f"{name}.npz", folder / f"{name}.json"
        stored = json.loads(self._log_path.read_text()) if self._log_path.exists() else {}
        self.log: list[dict[str, float]] = stored.get("log", [])
        self._extended_at = stored.get("extended_at", 0)
        if self.log and stored["config"]["steps"] < config.steps:
            # The examples may have changed too, so the old scores compete no longer.
            self._extended_at = int(self._best_of(stored["config"]["steps"])["step"])
            self.forget_after(self._extended_at)

    @property
    def best(self) -> dict[str, float]:
        return self._best_of(self.config.steps)

    def _best_of(self, steps: int) -> dict[str, float]:
        """Until the rate has halved this is the latest, since chance then outweighs progress."""
        halved = (1 + self.config.steady_share) / 2 * steps
        rows = [row for row in self.log if row["step"] > max(halved, self._extended_at)]
        return max(rows or self.log[-1:], key=lambda row: row["mean"])

    @property
    def step(self) -> int:
        """That of the weights."""
        return int(self.best["step"]) if self.log else 0

    def forget_after(self, step: int) -> None:
        self.log = [row for row in self.log if row["step"] <= step]

    def add(
        self,
        step: int,
        scores: dict[str, float],
        weights: Mapping[str, torch.Tensor],
        sizes: Mapping[str, int] | None = None,
    ) -> None:
        """Higher scores are better. The best weights are stored, in half floats.

        Each score counts by the size of its group, so that two pictures cannot choose by chance.
        """
        mean = np.average([*scores.values()], weights=sizes and [sizes[key] for key in scores])
        self.log.append({"step": step, "mean": round(float(mean), 3)} | scores)
        print(json.dumps(self.log[-1]), flush=True)
        if self.best is self.log[-1]:
            with replacing(self.weights_path) as file:
                np.savez(
                    file,
                    **{key: each.detach().half().cpu().numpy() for key, each in weights.items()},
                )
        config, rows = json.dumps(asdict(self.config)), ",\n".join(map(json.dumps, self.log))
        head = f'"config": {config},\n"extended_at": {self._extended_at}'
        with replacing(self._log_path) as file:
            file.write(f'{{{head},\n"log": [\n{rows}\n]}}\n'.encode())
