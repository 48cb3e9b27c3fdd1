"""The noise model; making noise; estimating it."""

from denoise_cli.noise.making.chain import NoiseChain, noise_generator, parse_noise
from denoise_cli.noise.model import NoiseModel

__all__ = ["NoiseChain", "NoiseModel", "noise_generator", "parse_noise"]
