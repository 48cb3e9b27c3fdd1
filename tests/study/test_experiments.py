import math
import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from one_plane import run_pipeline
from PIL import Image
from scipy import ndimage

from denoise_cli.common.workers import Workers
from denoise_cli.errors import UsageError
from denoise_cli.pipeline import pipeline_from_text
from denoise_cli.pipeline.config_file import shipped_folder
from denoise_cli.pipeline.weights import apply_weights
from denoise_cli.study.experiments.request import Request
from denoise_cli.study.experiments.results_folder import FileNames
from denoise_cli.study.experiments.runner import Runner
from denoise_cli.study.scoring.measures import error_terms, flattest_patch, variance_snr
from denoise_cli.study.tables.panels import flat_rows, panels

SAMPLES = shipped_folder("sample_images")
HEAD = """
images = [{ sample = "chart.png" }]
noises = [{ label = "low", noise = "gaussian:sigma=5" }, "speckle:looks=4"]
filters = ["none", { label = "médiane", filter = "median" }]
"""


@pytest.fixture
def load(tmp_path):
    def read(text, encoding="utf-8", **flags):
        (tmp_path / "e.toml").write_text(text, encoding)
        return Request(config=str(tmp_path / "e.toml"), **flags).experiment()[0]

    return read


def run(experiment, failures=None):
    fail = pytest.fail if failures is None else failures.append
    with Workers(1) as workers:
        return Runner(experiment, workers, pytest.fail, fail, lambda _: None).run()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("format = 2", "reads format 1, not 2"),
        (HEAD + "sede = 1", "unknown key 'sede'; did you mean 'seed'"),
        (HEAD + "seed = true", "seed cannot be True"),
        (HEAD + "blind = 'no'", "blind cannot be 'no'"),
        (HEAD + "metrics = []", "metrics is empty"),
        ("images = ['gone.png']", "image 1: .*gone.png: no such file"),
        ("images = [{ sample = 'cofee.png' }]", "did you mean 'coffee.png'"),
        ("noises = ['none', 'gausian:sigma=1']", "noise 2: unknown noise 'gausian'"),
        ("noises = [{ noise = 'gaussian', mse = 3 }]", "solve and mse go together"),
        ("noises = [{ noise = 'gaussian', solve = 'amount', mse = 3 }]", "unknown key 'amount'"),
        ("filters = ['mean', 'mean']", "'mean' is listed twice"),
        ("filters = [3]", "filter 1: filter cannot be 3"),
        ("filters = [{ label = 'a' }]", "give one of filter or config"),
        ("filters = [{ filter = 'mean', when.gausian.window = 3 }]", "did you mean 'gaussian'"),
        (
            "filters = [{ filter = 'mean', when.gaussian.window = 4 }]",
            "when.gaussian: .*cannot be 4",
        ),
        (HEAD + "[[tables]]\nnoises = ['lwo']", "table 1: unknown noise 'lwo'"),
        (HEAD + "[[tables]]\nsweep.window = [3]", "table 1: filter 'none' .*unknown key 'window'"),
        (HEAD + "[[tables]]\nsweep.passes = 3", "sweep.passes cannot be 3"),
        (HEAD + "[[tables]]\nrows = 'noise'\ncolumns = 'noise'", "both 'noise'"),
        (HEAD + "[[tables]]\npublished.none = [1,5, 2]", "3 figures for 2 columns"),
        (HEAD + "[[tables]]\npublished.mean = [1, 2]", "unknown row 'mean'"),
        (HEAD + "[[tables]]\nmetrics = ['rms', 'mse']\npublished.none = [1, 2]", "any metric"),
    ],
)
def test_a_wrong_config_names_the_file_and_the_place(load, text, message):
    with pytest.raises(UsageError, match=rf"e\.toml: .*{message}"):
        load(text)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_notepad_encodings_and_decomposed_accents(load, encoding):
    experiment = load(HEAD + '[[tables]]\npublished."me\u0301diane" = [1, 2.5]', encoding)
    assert experiment.tables[0].published == {"médiane": [1.0, 2.5]}


def test_a_sweep_beats_a_label_which_beats_a_kind(load):
    experiment = load("""
        images = [{ sample = "chart.png" }]
        noises = ["none", "gaussian:sigma=1", { label = "high", noise = "gaussian:sigma=9" }]
        filters = [{ filter = "median+mean", when = { high.window = 7, gaussian.window = 5 } }]
        tables = [{}, { noises = "high", sweep.window = [9] }]
    """)
    found = [experiment.contender(case) for case in experiment.plan()]
    assert [each.pipeline.steps[-1].filter.window for each in found] == [3, 5, 7, 9]
    assert all(each.pipeline == pipeline_from_text(each.text) for each in found)


def test_other_images_take_the_tables_one_for_one_or_all_together():
    def on(*names):
        images = [str(SAMPLES / name) for name in names]
        return Request(config="rey1985", images=images).experiment()[0].tables

    three = on("chart.png", "flat.png", "chelsea.png")
    assert [table.images for table in three[:3]] == [["chart.png"], ["flat.png"], ["chelsea.png"]]
    assert all(table.published for table in three)
    one = on("chart.png")
    assert [table.name for table in one] == ["6.1", "6.4", "A.1"]
    assert not any(table.published for table in one)


def test_flags_override_the_config(load):
    experiment = load("seed = 4" + HEAD + "[[tables]]", filters=["mean"], seed=0)
    assert experiment.seed == 0
    assert {case.filter for case in experiment.plan()} == {"mean"}
    assert len(experiment.plan()) == 2


def test_images_are_found_beside_the_config(load, tmp_path):
    for folder, level in (("clean", 10), ("noisy", 14)):
        (tmp_path / folder).mkdir()
        Image.new("L", (9, 9), level).save(tmp_path / folder / "a.png")
    experiment = load('images = [{ path = "clean", noisy = "noisy" }]\nfilters = "none"')
    assert [each.figures["rms"] for each in run(experiment).values()] == [4]


def test_layout_average_and_best(load):
    experiment = load("""
        images = [{ sample = "chart.png" }, { sample = "flat.png" }]
        noises = ["gaussian:sigma=5", "gaussian:sigma=40"]
        filters = ["none", "mean"]
        [[tables]]
        average = true
        rows = "noise"
        columns = "filter"
        metrics = "ssim"
        best = "row"
        published."gaussian:sigma=5" = [0.25, nan]
    """)
    measured = run(experiment)
    (panel,) = panels(experiment.tables, measured)
    rows = flat_rows(experiment, measured)
    assert len(rows) == 8
    for line in panel.grid().rows:
        own = [row for row in rows if row["noise"] == line[0].text]
        means = [np.mean([r["ssim"] for r in own if r["filter"] == f]) for f in ("none", "mean")]
        assert [float(cell.text) for cell in line[1:]] == pytest.approx(means, abs=1e-4)
        assert [cell.best for cell in line[1:]] == [mean == max(means) for mean in means]
    assert [cell.published for cell in panel.grid().rows[0]] == ["", "0.25", ""]


def test_a_noise_level_is_solved_or_said_to_be_out_of_reach(load):
    experiment = load("""
        images = [{ sample = "flat.png" }]
        filters = ["none"]
        noises = [
            { noise = "gaussian", solve = "sigma", mse = 400 },
            { noise = "salt-pepper", solve = "amount", mse = 50000 },
        ]
    """)
    failures = []
    (found,) = run(experiment, failures).values()
    assert float(found.noise_text.partition("=")[2]) == pytest.approx(20, rel=0.01)
    assert found.figures["mse"] == pytest.approx(400, rel=0.002)
    assert "MSE of 50000" in failures[0]


@pytest.mark.parametrize("text", ["mean", "median", "sigma:noise=gaussian:sigma=10"])
def test_the_noise_term_is_the_noise_under_the_same_weights(text):
    clean = np.array(Image.open(SAMPLES / "camera.png"), float)[:64, 64:128]
    noise = np.random.default_rng(0).normal(0, 10, clean.shape)
    pipeline = pipeline_from_text(text)
    outcome = run_pipeline(clean + noise, pipeline)
    result = outcome.pixels
    weighted_clean, weighted_noise = apply_weights(
        clean + noise, [clean, noise], outcome.explicit, Workers(1)
    )
    terms = error_terms(result, weighted_clean, clean)
    assert terms["noise_left"] == pytest.approx(np.mean(weighted_noise**2), rel=1e-3)
    assert sum(terms.values()) == pytest.approx(np.mean((result - clean) ** 2))
    if text == "mean":
        blur = ndimage.uniform_filter(clean, 3, mode="nearest") - clean
        assert terms["distortion"] == pytest.approx(np.mean(blur**2), rel=1e-3)


def test_snr_is_signal_variance_over_noise_variance_in_the_flat_patch():
    rng = np.random.default_rng(0)
    clean = rng.uniform(0, 255, (100, 100))
    clean[10:40, 10:40] = 0  # flatter, but where noise would be clipped
    clean[60:80, 50:70] = rng.uniform(127, 128, (20, 20))
    patch = flattest_patch(clean)
    assert patch == (slice(60, 80), slice(50, 70))
    noisy = clean + rng.choice([-10, 10], clean.shape)
    assert variance_snr(noisy, patch) == pytest.approx(clean[4:-4, 4:-4].var() / 100, rel=0.02)
    assert math.isnan(variance_snr(noisy, flattest_patch(clean[:20])))


@given(
    st.lists(st.text("aA./\\ -:é\0", max_size=5) | st.sampled_from(["noisy", "NUL"]), unique=True)
)
def test_file_names_are_distinct_and_stay_in_their_folder(labels):
    names = FileNames("noisy")
    given_names = [names.of(label).casefold() for label in labels]
    assert len({*given_names, "noisy", "nul"}) == len(labels) + 2
    assert not any(set(name) & set("/\\ :\0") or name[0] in ".-" for name in given_names)


def test_the_manuals_example_runs(load):
    manual = (Path(__file__).parents[2] / "docs/experiments.md").read_text("utf-8")
    experiment = load(re.search("```toml\n(format.*?)```", manual, re.S)[1])
    headers = [panel.grid().header for panel in panels(experiment.tables, run(experiment))]
    assert headers == [["filter", "additive", "speckle"], ["filter / window", "3", "5", "7"]]
