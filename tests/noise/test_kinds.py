import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from denoise_cli import NoiseModel, UsageError, degrade
from denoise_cli.noise import parse_noise
from denoise_cli.noise.making.kinds import NOISES

FLAT = np.full((400, 400), 100.0)
CAMERA = "spectrum=17/17/16/14/12/10/8/4/2/1.3"
VARIANCES = {
    "none": 0,
    "gaussian:sigma=10": 100,
    "laplacian:sigma=10": 100,
    "uniform:sigma=10": 100,
    "triangular:sigma=10": 100,
    "generalized-gaussian:sigma=10,shape=0.8": 100,
    "generalized-gaussian:sigma=10,shape=100": 100,
    "multiplicative:sigma=0.2": 400,
    "speckle:looks=4": 2500,
    "coherent-speckle:psf=1": 8363,
    "poisson:gain=3": 300,
    "blurred:sigma=10,across=0.8,down=0": 100,
    "model:constant=3,field=1/10/1/10,direction=0.9/0.7/0.5/0.4": 111.6,
    "film-grain:alpha=2": 4 * 100 ** (2 / 3),
    f"model:constant=50,linear=1,{CAMERA}": 150,
    "gaussian:sigma=30+multiplicative:sigma=0.5": 900 + 0.25 * (100**2 + 900),
    "poisson:gain=2+gaussian:sigma=1e+1": 300,
}


@pytest.mark.parametrize("text", VARIANCES)
def test_each_noise_has_the_mean_and_variance_that_its_model_states(text):
    noisy = degrade(FLAT, text)
    assert noisy.mean() == pytest.approx(100, rel=0.01)
    assert noisy.var() == pytest.approx(VARIANCES[text], rel=0.04)
    assert parse_noise(text).model().variance(100.0) == pytest.approx(VARIANCES[text], rel=1e-3)


def test_every_noise_is_tested():
    tested = {text.split(":")[0] for text in VARIANCES} | {
        "cauchy",
        "salt-pepper",
        "impulse",
        "stripes",
        "jpeg",
    }
    assert tested == set(NOISES)


@pytest.mark.parametrize(
    ("text", "law"),
    [
        ("gaussian:sigma=2", stats.norm(100, 2)),
        ("laplacian:sigma=2", stats.laplace(100, 2**0.5)),
        ("triangular:sigma=1", stats.triang(0.5, 100 - 6**0.5, 2 * 6**0.5)),
        ("generalized-gaussian:sigma=2,shape=3", stats.gennorm(3, 100, 2 / stats.gennorm(3).std())),
        ("cauchy:scale=3", stats.cauchy(100, 3)),
        ("speckle:looks=1", stats.expon(scale=100)),
        ("impulse:amount=1", stats.uniform(0, 255)),
    ],
)
def test_distributions(text, law):
    assert stats.kstest(degrade(FLAT[:50], text).ravel(), law.cdf).pvalue > 1e-3


@pytest.mark.parametrize(("dtype", "white"), [("u1", 255), ("u2", 65535), ("f4", 255)])
def test_salt_and_pepper_leaves_the_other_pixels_exactly(dtype, white):
    noisy = degrade(FLAT.astype(dtype), "salt-pepper:amount=0.2,salt=0.75")
    levels, counts = np.unique(noisy, return_counts=True)
    assert levels.tolist() == [0, 100, white]
    assert counts / noisy.size == pytest.approx([0.05, 0.8, 0.15], abs=0.005)


def test_the_seed_alone_decides():
    first, again, other = (degrade(FLAT, "gaussian:sigma=5", seed) for seed in (1, 1, 2))
    assert (first == again).all()
    assert abs(np.corrcoef(first.ravel(), other.ravel())[0, 1]) < 0.01


def test_missing_samples_take_no_noise():
    image = np.array([[np.nan, -9999, 5.0]])
    noisy = degrade(image, "poisson+gaussian:sigma=3", nodata=-9999)
    assert np.isnan(noisy[0, 0])
    assert noisy[0, 1] == -9999
    assert noisy[0, 2] != 5


SIZES = st.one_of(st.just(0.0), st.floats(1e-3, 1e3))


@given(st.floats(-50, 50), SIZES, SIZES, st.floats(0, 0.5), st.booleans())
def test_a_model_survives_its_own_text(constant, linear, quadratic, rate, banded):
    model = NoiseModel(constant, linear, quadratic)
    model = NoiseModel(bands=(NoiseModel(4.0), model), salt_pepper=rate) if banded else model
    again = parse_noise(model.text()).model()
    assert again.band(1).variance(60.0) == pytest.approx(model.band(1).variance(60.0), 5e-3, 1e-3)
    assert again.salt_pepper == pytest.approx(model.salt_pepper, rel=1e-3)


def test_stripes_are_offsets_of_whole_rows_and_columns():
    noisy = degrade(FLAT, "stripes:rows=3+stripes:columns=8")
    assert (noisy[:, 0].std(), noisy[0].std()) == pytest.approx((3, 8), rel=0.1)
    assert np.abs(np.diff(np.diff(noisy), axis=0)).max() < 1e-9


@pytest.mark.parametrize("widths", ["across=0.8,down=0", "across=0.5,down=1", "across=1"])
def test_a_blurs_model_draws_the_same_noise(widths):
    text = f"blurred:sigma=10,{widths}"
    blurred, modelled = (degrade(FLAT, each) for each in (text, parse_noise(text).model().text()))
    for axis in (0, 1):
        assert np.diff(modelled, axis=axis).std() == pytest.approx(
            np.diff(blurred, axis=axis).std(), rel=0.15
        )


def test_a_models_exact_text_reads_back_to_the_last_bit():
    text = f"model:constant=3,linear=0.1,{CAMERA},direction=1/2/3/4,field=1/2/3/5+stripes:rows=2.1"
    model = parse_noise(text).model()
    assert parse_noise(model.text(exact=True)).model() == model


def test_film_grain_folds_into_a_polynomial():
    model, levels = parse_noise("film-grain:alpha=2").model(), np.linspace(20, 255)
    assert model.over(0, 255).sd(levels) == pytest.approx(model.sd(levels), rel=0.05)


@pytest.mark.parametrize(
    ("text", "says"),
    [
        ("gausian:sigma=1", "did you mean 'gaussian'"),
        ("gaussian", "sigma is missing"),
        ("gaussian:sigma=-1", "sigma cannot be '-1'"),
        ("gaussian:sigma=nan", "sigma cannot be 'nan'"),
        ("gaussian:sigma=1,5", "decimals with a point"),
        ("gaussian:sigma=1_0", "sigma cannot be"),
        ("salt-pepper:amount=5", "from 0 to 1"),
        ("model:spectrum=1/2", "10 amplitudes"),
    ],
)
def test_wrong_text_is_named(text, says):
    with pytest.raises(UsageError, match=says):
        parse_noise(text)
