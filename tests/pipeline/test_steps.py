"""Pipelines from text and from TOML."""

import pickle
from dataclasses import FrozenInstanceError, replace

import pytest

from denoise_cli import UsageError
from denoise_cli.filters import find_filter
from denoise_cli.pipeline import load_pipeline, pipeline_from_text
from denoise_cli.planning.request import with_flags

CONFIG = 'noise = "speckle:looks=4"\n\n[[step]]\nfilter = "dwmtm"\nwindow = 5\npasses = 2\n'


def test_text_chains_steps_and_keeps_pluses_inside_values():
    text = "Median: window=5 ,passes=2+stack:function=x1+x2+lee:noise=(poisson+gaussian:sigma=1e+1)"
    median, stack, lee = pipeline_from_text(text).steps
    assert (median.filter.window, median.passes) == (5, 2)
    assert stack.filter.function == "x1+x2"
    assert (lee.noise.linear, lee.noise.constant) == (1, 100)


def test_a_pipeline_can_be_sent_to_another_process():
    pipeline = pipeline_from_text("cpi+localized-variance:domain=log")
    assert pickle.loads(pickle.dumps(pipeline)) == pipeline


@pytest.mark.parametrize(
    ("text", "says"),
    [
        ("meidan", "unknown filter 'meidan'; did you mean 'median'"),
        ("median:windw=3", "median: unknown key 'windw'; did you mean 'window'"),
        ("median:pases=3", "did you mean 'passes'"),
        ("median:window=4", "window cannot be '4'; give an odd whole number from 1 to 255"),
        ("median:window=257", "window cannot be"),
        ("median:window=3.5", "window cannot be"),
        ("median:window=3,window=5", "given twice"),
        ("median:window", "not key=value"),
        ("median:shape=disc", "did you mean 'disk'"),
        ("median:passes=0", "passes cannot be"),
        ("median:passes=101", "from 1 to 100"),
        ("median:domain=logarithm", "domain cannot be"),
        ("median+", "lacks a name"),
        ("lee:noise=(gaussian", "unmatched bracket"),
        ("lee:noise=gauss", "unknown noise"),
        ("order-statistic:weights=1/2", "2 values but the window has 9"),
        ("stack:function=x4", "names x4"),
        ("stack:function=x1-x2", "function cannot be"),
        ("wavelet:wavelet=bior1.5", "wavelet cannot be"),
        ("willman:subregions=9", "use 7 or more"),
        ("+".join(["mean"] * 33), "the limit is 32"),
    ],
)
def test_wrong_text_is_named(text, says):
    with pytest.raises(UsageError, match=says):
        pipeline_from_text(text)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_config_loads_as_notepad_saves_it(tmp_path, encoding):
    path = tmp_path / "steps.toml"
    path.write_bytes(CONFIG.replace("\n", "\r\n").encode(encoding))
    pipeline = load_pipeline(path)
    assert pipeline.steps == pipeline_from_text("dwmtm:window=5,passes=2").steps
    assert pipeline.noise.quadratic == 0.25


@pytest.mark.parametrize(
    ("old", "new", "says"),
    [
        ("window", "widow", "step 1: dwmtm: unknown key 'widow'; did you mean 'window'"),
        ("= 5", "= true", "step 1: dwmtm: window cannot be True"),
        ("= 5", "= [5]", "window cannot be"),
        ("filter", "filtre", "step 1: unknown key 'filtre'"),
        ('"dwmtm"', '"dwmtm:window=3"', "window is given twice"),
        ('"dwmtm"', '"dwmtm+lee"', "one filter in each"),
        ("[[step]]", "[[steps]]", "did you mean 'step'"),
        ("[[step]]", "[step]", "there are no steps"),
        ('"speckle:looks=4"', "4", "noise: it cannot be 4"),
        ("= 5", "= ", "not valid TOML"),
        ('noise = "speckle:looks=4"', 'domain = "Logg"', "did you mean 'log'"),
    ],
)
def test_a_wrong_config_names_the_file_the_step_and_the_key(tmp_path, old, new, says):
    path = tmp_path / "steps.toml"
    path.write_text(CONFIG.replace(old, new))
    with pytest.raises(UsageError, match=f"steps.toml: .*{says}"):
        load_pipeline(path)


def test_flags_override_only_what_they_name():
    step = with_flags(pipeline_from_text("bm3d:strength=2,passes=3"), effort="fast").steps[0]
    assert (step.filter.effort, step.filter.strength, step.passes) == ("fast", 2, 3)
    with pytest.raises(UsageError, match="--effort fits none"):
        with_flags(pipeline_from_text("median"), effort="fast")


def test_a_declared_filter_is_frozen_and_takes_only_its_own_keys():
    lee = find_filter("lee")(window=5)
    assert replace(lee, window=9).window == 9 and lee.window == 5
    with pytest.raises(FrozenInstanceError):
        lee.window = 9
    with pytest.raises(TypeError, match="windw"):
        replace(lee, windw=9)
