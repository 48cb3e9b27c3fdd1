import doctest
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scenes import patchwork

import denoise_cli
from denoise_cli import UsageError, denoise


def test_every_public_name_loads_and_importing_is_light():
    assert all(getattr(denoise_cli, name).__doc__ for name in denoise_cli.__all__)
    code = "import sys, denoise_cli; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.parametrize("name", [name for name in denoise_cli.__all__ if name.islower()])
def test_each_public_function_has_an_example_that_holds(name):
    (examples,) = doctest.DocTestFinder().find(getattr(denoise_cli, name))
    failed, attempted = doctest.DocTestRunner().run(examples)
    assert attempted and not failed


def test_channels_may_be_on_any_axis():
    image = patchwork(channels=3)
    first = denoise(np.moveaxis(image, -1, 0), "bilateral", 12, channel_axis=0)
    assert_array_equal(np.moveaxis(first, 0, -1), denoise(image, "bilateral", 12))


def test_three_grey_planes_are_a_stack_and_not_colours():
    stack = np.stack([patchwork(seed=seed) for seed in range(3)])
    assert_array_equal(
        denoise(stack, "bilateral", 12), [denoise(p, "bilateral", 12) for p in stack]
    )


def test_a_short_last_axis_is_bands_as_in_a_file():
    image = patchwork(channels=7)
    assert_array_equal(denoise(image, "mean"), denoise(image, "mean", channel_axis=-1))


def test_added_noise_neither_makes_nor_moves_nodata():
    image = np.tile(np.uint8([0, 1, 2]), (40, 1))
    assert_array_equal(denoise_cli.degrade(image, "gaussian:sigma=5", nodata=0) == 0, image == 0)


def test_noise_may_be_text_a_number_or_a_model():
    image = patchwork()
    results = [
        denoise(image, "lee", n) for n in (12, "gaussian:sigma=12", denoise_cli.NoiseModel(144))
    ]
    assert_array_equal(results[0], results[1])
    assert_array_equal(results[0], results[2])


@pytest.mark.parametrize(
    ("array", "options", "says"),
    [
        (np.zeros(5), {}, "shape \\(5,\\)"),
        (np.zeros((0, 4)), {}, "cannot filter"),
        (np.zeros((4, 4), "U1"), {}, "<U1"),
        (np.ma.masked_equal(np.eye(4), 0), {}, "masked array"),
        (np.zeros((4, 4)), {"channel_axis": -1}, "no channel axis"),
        (np.zeros((4, 4)), {"jobs": 0}, "jobs cannot be"),
        (np.zeros((4, 4)), {"noise": -1}, "sigma cannot be"),
    ],
)
def test_wrong_calls(array, options, says):
    with pytest.raises(UsageError, match=says):
        denoise(array, **options)
