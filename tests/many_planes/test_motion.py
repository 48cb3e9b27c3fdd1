"""Particles that wander keep their steps, and scenes without any keep the gain of their planes."""

import json

import mrcfile
import numpy as np
import pytest
import tifffile
from cube_scenes import cells, gain, shaken, volume
from cubes import moving_scenes
from numpy.testing import assert_array_equal
from particle_scenes import Particles
from scenes import sample
from scipy import ndimage
from shortfalls import short_of_it

from denoise_cli import degrade, denoise
from denoise_cli.images import open_image
from denoise_cli.images.planes import channels_of, middle_cube
from denoise_cli.noise import parse_noise
from denoise_cli.planning.evidence.wandering import particles_wander

FAST, APART = "auto:effort=fast", "auto:effort=fast,depth=1"
WHITE, PHOTONS = "gaussian:sigma=5", "poisson:gain=6+gaussian:sigma=3"


@pytest.fixture
def wander(tmp_path):
    def found_in(movie, noise=WHITE, axes="TYX"):
        colours = "rgb" if axes.endswith("S") else "minisblack"
        tifffile.imwrite(tmp_path / "a.tif", movie, metadata={"axes": axes}, photometric=colours)
        with open_image(tmp_path / "a.tif") as file:
            cube = middle_cube(file, channels_of(file)[0], "TQZ", 3)
            return particles_wander(file, cube, parse_noise(noise).model())

    return found_in


@pytest.mark.parametrize(
    "particles",
    [
        Particles(),
        Particles(spacing=48, texture=0.5, frames=24),  # low-rank would be chosen
        Particles(tether=0.3, side=48, frames=60),
        short_of_it(
            Particles(4, 1, 0.1, 48, 8), reason="steps of 0.1 pixels in 8 frames go unseen"
        ),
    ],
    ids=["faint", "a few on a still texture", "trapped", "far below the error of a place"],
)
def test_measured_steps_are_the_true_ones(particles):
    result = denoise(particles.noisy(), FAST, axes="TYX")
    assert gain(particles.noisy(), result, particles.clean()) > 4
    assert particles.steps_kept(result) > 0.95


def test_a_dense_dark_colloid_keeps_its_mean_squared_step_with_no_label_on_its_frames():
    colloid = Particles(height=-6, step=0.4, spacing=12)
    ours, apart = (
        np.mean(colloid.steps(denoise(colloid.noisy(), text)) ** 2) for text in (FAST, APART)
    )
    assert ours == pytest.approx(apart, rel=0.1)


def test_the_line_says_why_and_a_saved_config_repeats_it(cli, tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", Particles(side=72).noisy(), metadata={"axes": "TYX"})
    done = cli("run", "a.tif", "--effort", "fast", "--json", "--save-config", "a.toml")
    assert "particles wander" in " ".join(json.loads(done.stdout)["notes"])
    cli("run", "a.tif", "--config", "a.toml", "-o", "again", "-j", "1")
    assert (tmp_path / "again/a.tif").read_bytes() == (tmp_path / "denoised/a.tif").read_bytes()


KINDS = {
    "dark": Particles(height=-5),
    "very faint": Particles(height=2.5),
    "bright": Particles(height=40, step=1),
    "points": Particles(height=6, width=0.8, step=0.3),
    "large": Particles(height=2, width=8, step=2, spacing=64, side=128),
    "slow": Particles(step=0.1, frames=32),
    "quick": Particles(height=3, width=1.5, step=2),
    "quick on a texture": Particles(5, 1.5, 2, 48, 32, texture=0.5, tether=0.1),
    "four frames": Particles(height=8, frames=4),
    "one, which registration follows": Particles(height=10, spacing=48, side=48, frames=32),
}


@pytest.mark.parametrize("kind", KINDS)
def test_particles_of_any_kind_are_found(wander, kind):
    assert wander(KINDS[kind].noisy())


@pytest.mark.parametrize("noise", [PHOTONS, "blurred:sigma=5"])
def test_particles_are_found_in_other_noise_on_a_scene_that_shakes(wander, noise):
    assert wander(degrade(shaken(Particles(height=20, texture=0.5).clean()), noise), noise)


@pytest.mark.parametrize("sigma", [2, 12])
def test_a_wrong_noise_level_hides_no_particles_and_invents_none(wander, sigma):
    assert wander(Particles().noisy(), f"gaussian:sigma={sigma}")
    assert not wander(Particles(step=0).noisy(), f"gaussian:sigma={sigma}")


def test_particles_are_found_in_colour_in_volumes_and_beside_missing_samples(wander):
    movie = Particles().noisy()
    assert wander(np.stack([movie] * 3, axis=-1), axes="TYXS")
    assert wander(np.stack([movie] * 2, axis=1), axes="TZYX")
    movie[:, :20] = np.nan
    assert wander(movie)


def test_the_slices_of_a_volume_hold_no_steps(wander):
    assert not wander(Particles().noisy(), axes="ZYX")


def jiggling_tissue():
    rng, beads = np.random.default_rng(0), Particles(step=0, spacing=14, side=128).clean()
    warps = ndimage.gaussian_filter(rng.normal(size=(16, 2, 128, 128)), (0, 0, 20, 20))
    places = np.indices((128, 128)) + 0.5 * warps / warps.std()
    return np.stack([ndimage.map_coordinates(beads[0], each, mode="mirror") for each in places])


def blinking_beads():
    beads = Particles(height=10, step=0, spacing=12).clean() - 100
    return 100 + beads * np.random.default_rng(0).random((16, 8, 8)).repeat(12, 1).repeat(12, 2)


def slanted_tubes():
    starts = Particles(step=0).places()[0]
    places = starts + np.arange(-8, 8)[:, None, None] * np.random.default_rng(0).normal(
        0, 0.3, starts.shape
    )
    down, across = np.moveaxis(np.exp(-((np.arange(96) - places[..., None]) ** 2) / 8), 2, 0)
    return 100 + 60 * np.einsum("tpy,tpx->tyx", down, across)


def drifting(picture):
    return np.stack([ndimage.shift(picture, (0.3 * t, 0.45 * t), mode="mirror") for t in range(12)])


OTHERS = {
    "a still picture": lambda: np.stack([sample() * 1.0] * 9),
    "a drifting picture": lambda: drifting(sample()[:128, :128] * 1.0),
    "drifting beads": lambda: drifting(Particles(step=0).clean()[0]),
    "blinking beads": blinking_beads,
    "jiggling tissue": jiggling_tissue,
    "firing cells that shake": lambda: shaken(cells(32, decay=0.85, side=80)),
    "a volume": volume,
    "slanted tubes": slanted_tubes,
    "an object that crosses": lambda: moving_scenes()["an object crosses"],
    "a scene that turns": lambda: moving_scenes()["the scene turns"],
    "tiny frames": lambda: np.full((5, 1, 40), 100.0),
}


@pytest.mark.parametrize("kind", OTHERS)
def test_other_scenes_show_no_wandering(wander, kind):
    assert not wander(degrade(OTHERS[kind](), WHITE).astype("f4"))


def test_bursts_of_photons_are_not_steps(wander):
    movie = Particles(height=10, step=0, spacing=12, frames=32).clean() - 100
    noise = np.random.default_rng(0).normal(size=movie.shape) * (5 + movie / 5)
    assert not wander((movie + noise).astype("f4"))


@pytest.mark.parametrize(("name", "axes"), [("a.mrcs", "IYX"), ("a.mrc", "ZYX")])
def test_with_a_volumes_space_group_the_name_tells_particles_from_slices(cli, tmp_path, name, axes):
    alike = degrade(np.stack([sample()[:48, :48].astype("f4")] * 5), "gaussian:sigma=20")
    with mrcfile.new(tmp_path / name, alike) as file:
        assert file.header.ispg == 1
    cli("run", name, "--effort", "fast")
    result = mrcfile.read(tmp_path / "denoised" / name)
    assert_array_equal(result, denoise(alike, FAST, axes=axes))
    assert np.array_equal(result, denoise(alike, APART, axes=axes)) == (axes == "IYX")
