"""Steps from text and TOML, and how they run on one plane: domains, masks, tiles and rounding."""

from denoise_cli.pipeline.config import load_pipeline
from denoise_cli.pipeline.outcome import Outcome
from denoise_cli.pipeline.released import __getattr__ as __getattr__
from denoise_cli.pipeline.run import apply_weights
from denoise_cli.pipeline.steps import Pipeline, Step, pipeline_from_text

__all__ = ["Outcome", "Pipeline", "Step", "apply_weights", "load_pipeline", "pipeline_from_text"]
