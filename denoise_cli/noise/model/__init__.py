"""The noise model, and what follows from it: its spectrum, its field, and how to even it out."""

from denoise_cli.noise.model.noise_model import SPECTRUM_KEYS, NoiseModel

__all__ = ["SPECTRUM_KEYS", "NoiseModel"]
