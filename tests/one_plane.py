"""Run a pipeline on one bare array, and see all that came of it."""

from dataclasses import replace

from denoise_cli.common.workers import Workers
from denoise_cli.denoising import denoised_picture
from denoise_cli.images import Image, Space
from denoise_cli.images.planes import Held, channels_of
from denoise_cli.noise.estimating.caution import Estimate
from denoise_cli.pipeline.sliding import Window
from denoise_cli.planning.findings import StackPlan, Survey
from denoise_cli.planning.plane import denoise_plane
from denoise_cli.planning.survey import survey_channel


def run_pipeline(pixels, pipeline, nodata=None):
    with Workers() as workers:
        return denoised_picture(Image(pixels, Space.BANDS, nodata=nodata), pipeline, workers)


def run_as_found(pixels, pipeline, noise, stack=None, around=None, cube=None, white=None):
    """As if the survey had found this `noise`, and what `stack` holds besides the mosaic."""
    image, stack = Image(pixels, Space.BANDS, white=white), stack or StackPlan(Survey())
    alone = Held.of(image)
    period = survey_channel(alone, channels_of(alone)[0], replace(pipeline, noise=noise)).period
    estimate = stack.survey.estimate or Estimate.exact(noise)
    stack = replace(stack, survey=replace(stack.survey, estimate=estimate, period=period))
    near = {at: Image(each, Space.BANDS) for at, each in (around or {}).items()}
    with Workers() as workers:
        return denoise_plane(Window(0, image, near, cube), pipeline, stack, workers)
