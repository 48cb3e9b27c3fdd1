"""Steps from text and TOML, and how they run: stages, domains, masks, tiles and rounding."""

from denoise_cli.pipeline.config import load_pipeline
from denoise_cli.pipeline.steps import Pipeline, Step, pipeline_from_text

__all__ = ["Pipeline", "Step", "load_pipeline", "pipeline_from_text"]
