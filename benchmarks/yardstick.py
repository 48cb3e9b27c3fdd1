"""`auto` with no hint on real and seeded pictures: worst and mean, and contact sheets."""

import sys
from collections.abc import Callable, Iterator
from functools import partial, wraps
from pathlib import Path

import numpy as np
from common import MissingError, parser, pictures, print_table, psnr
from field import removed_from_brain, scatterers_kept, stars_kept
from sheet import strip, write_sheet
from trials import NOISES, trials
from wild import ADDED_SIGMA, crops, level_of, rms, with_white_noise

from denoise_cli import degrade, read_image
from denoise_cli.common.samples import Array
from denoise_cli.common.workers import Workers, single_threaded_blas
from denoise_cli.denoising import denoised_picture
from denoise_cli.images import Image, Space
from denoise_cli.images.facts import Facts
from denoise_cli.images.quantisation import Quantisation
from denoise_cli.pipeline import pipeline_from_text
from denoise_cli.planning.outcome import Outcome
from training.real_sets import REFERENCED

Rows = Iterator[tuple[str, ...]]
UNREFERENCED = ("stars", "radar", "mri", "ultrasound", "thermal", "old-scans")
STRUCTURED = (
    "blurred:sigma=20,across=1",
    "blurred:sigma=20,across=0.8,down=0",
    "gaussian:sigma=8+stripes:columns=10",
    "model:constant=1,field=4/49/4/49",
)
QUALITIES = (10, 30, 60, 75, 85, 90, 95)
WORST_SHOWN = 15
SHIFTS = ((0, 0), (3, 3), (1, 6), (7, 2))


class Bench:
    def __init__(self, data: Path | None, filter: str, workers: Workers, verbose: bool) -> None:
        self.data, self.pipeline, self.workers = data, pipeline_from_text(filter), workers
        self.verbose, self.strips, self.codings = verbose, [], {}

    def outcome(self, name: str, noisy: Array) -> Outcome:
        """Of a file's header, only a JPEG's tables are passed on."""
        image = Image(noisy, Space.BANDS, facts=Facts(jpeg=self.codings.get(name)))
        return denoised_picture(image, self.pipeline, self.workers)

    def run(self, name: str, noisy: Array, score: Callable[[Array], float] | None = None) -> Array:
        outcome = self.outcome(name, noisy)
        check = outcome.steps[0].get("check") or {}
        said = f"{score(noisy):.2f} to {score(outcome.pixels):.2f} dB" if score else ""
        if check.get("backed_off"):
            said += " backed off"
        self.strips.append(strip(f"{name}  {said}", noisy, outcome.pixels))
        if self.verbose:
            print(name, said, *list(check.values())[:3], *outcome.plans, sep="; ", file=sys.stderr)
        return outcome.pixels

    def files(self, folder: str) -> dict[str, Array]:
        if self.data is None or not (self.data / folder).is_dir():
            raise MissingError(f"no {folder}/ in the data folder")
        images = {path.stem: read_image(path) for path in sorted((self.data / folder).iterdir())}
        kind = folder.removesuffix("/noisy")
        self.codings |= {f"{kind}/{name}": image.facts.jpeg for name, image in images.items()}
        return {name: image.colour for name, image in images.items()}


def gains_row(name: str, scores: dict[str, tuple[float, float]]) -> tuple[str, ...]:
    """`scores` holds each picture's PSNR before and after."""
    before, after = np.mean(list(scores.values()), axis=0)
    worst = min(scores, key=lambda key: scores[key][1] - scores[key][0])
    least = f"{scores[worst][1] - scores[worst][0]:+.2f} ({worst})"
    return name, str(len(scores)), f"{before:.2f}", f"{after:.2f}", least


def referenced(bench: Bench) -> Rows:
    for folder, measure in REFERENCED.items():
        scores = {}
        pairs = zip(
            bench.files(f"{folder}/noisy").items(),
            pictures(bench.data, f"{folder}/clean"),
            strict=True,
        )
        for (name, noisy), clean in pairs:
            score = partial(measure, clean=clean)
            scores[name] = score(noisy), score(bench.run(f"{folder}/{name}", noisy, score))
        yield gains_row(f"`{folder}`, dB", scores)


def unreferenced(bench: Bench) -> Rows:
    pairs = {
        f"{kind}/{name}": (noisy, bench.run(f"{kind}/{name}", noisy))
        for kind in UNREFERENCED
        for name, noisy in bench.files(f"field/{kind}/noisy").items()
    }
    noisy, result = pairs["radar/intensity"]
    decibels = 10 * np.log10([result, pairs["radar/amplitude"][1] ** 2])
    decibels = np.array([*decibels, pairs["radar/decibels"][1]])
    apart = max(np.std(decibels[index] - decibels[index - 1]) for index in range(3))
    kept, brain = scatterers_kept(noisy, result), removed_from_brain(*pairs["mri/brain"])
    figures = {
        f"`{name}`: peaks that keep half their height": f"{stars_kept(*pair):.1%}"
        for name, pair in pairs.items()
        if name.startswith("stars")
    } | {
        "`radar/intensity`: change of the mean": f"{result.mean() / noisy.mean() - 1:+.1%}",
        "`radar/intensity`: scatterers that keep half their height": f"{kept:.1%}",
        "`radar`: sd between the results in three units, dB": f"{apart:.2f}",
        "`mri/brain`: RMS removed, over the air's sd": f"{brain:.2f}",
    }
    for name, figure in figures.items():
        yield name, "1", "", figure, ""


def shifted(bench: Bench) -> Rows:
    """Each crop is scored on the part that all of them share."""
    changes = {}
    pairs = (
        bench.files("field/fluorescence/noisy").items(),
        pictures(bench.data, "field/fluorescence/clean"),
    )
    for (name, noisy), clean in zip(*pairs, strict=True):
        scores = []
        for top, left in SHIFTS:
            result = bench.run(name, noisy[top : top - 8, left : left - 8])
            shared = result[8 - top : len(noisy) - 8 - top, 8 - left : noisy.shape[1] - 8 - left]
            scores.append(psnr(shared, clean[8:-8, 8:-8]))
        changes[name] = np.ptp(scores)
    worst = max(changes, key=changes.__getitem__)
    yield (
        "`field/fluorescence`: change as the crop moves, dB",
        str(len(changes)),
        "",
        f"{np.mean(list(changes.values())):.2f}",
        f"{changes[worst]:.2f} ({worst})",
    )


def structured(bench: Bench) -> Rows:
    for noise in STRUCTURED:
        scores = {}
        for seed, (name, clean) in enumerate(bench.files("tuning").items()):
            noisy, score = degrade(clean.astype("f4"), noise, seed), partial(psnr, clean=clean)
            scores[name] = score(noisy), score(bench.run(f"{name} {noise}", noisy, score))
        yield gains_row(f"Berkeley crops, `{noise}`, dB", scores)


def compressed(bench: Bench) -> Rows:
    for quality in QUALITIES:
        scores = {}
        for name, clean in bench.files("colour").items():
            title, score = f"{name} at {quality}", partial(psnr, clean=clean)
            noisy = degrade(clean, f"jpeg:quality={quality}")
            bench.codings[title] = Quantisation.standard(quality)
            scores[name] = score(noisy), score(bench.run(title, noisy, score))
        yield gains_row(f"Kodak crops as JPEG of quality {quality}, dB", scores)
    for folder in ("camera-noise", "field/phone"):
        scores, truths = {}, pictures(bench.data, f"{folder}/clean")
        for (name, shot), clean in zip(bench.files(f"{folder}/noisy").items(), truths, strict=True):
            title, score = f"{name} at 75", partial(psnr, clean=clean)
            noisy = degrade(shot, "jpeg:quality=75")
            bench.codings[title] = Quantisation.standard(75)
            scores[name] = score(noisy), score(bench.run(title, noisy, score))
        yield gains_row(f"`{folder}` as JPEG of quality 75, dB", scores)


def seeded(bench: Bench) -> Rows:
    scores, flat = {noise: {} for noise in NOISES}, {}
    for number, trial in enumerate(trials(rounds=2)):
        result, name = bench.run(trial.name, trial.noisy, trial.psnr), f"{trial.name}, no. {number}"
        scores[trial.noise][name] = trial.psnr(trial.noisy), trial.psnr(result)
        if trial.noise != "clean":
            flat[name] = trial.worst_on_flat_ground(result)
            if bench.verbose and flat[name] > 3:
                print(f"  {flat[name]:.1f} sd on flat ground", file=sys.stderr)
    clean = {name: after for name, (_, after) in scores.pop("clean").items()}
    worst = min(clean, key=clean.__getitem__)
    yield (
        "Seeded scenes, clean, median dB",
        str(len(clean)),
        "",
        f"{np.median(list(clean.values())):.2f}",
        f"{clean[worst]:.2f} ({worst})",
    )
    for noise, each in scores.items():
        yield gains_row(f"Seeded scenes, `{NOISES[noise]}`, dB", each)
    worst, over = max(flat, key=flat.__getitem__), sum(error > 3 for error in flat.values())
    yield (
        "Seeded scenes with an error over 3 sd on flat ground",
        str(len(flat)),
        "",
        str(over),
        f"{flat[worst]:.1f} sd ({worst})",
    )


def wild(bench: Bench) -> Rows:
    """Its sheet holds the worst clean crops, the worst with noise added, and the noisy ones."""
    losses, gains, strips = {}, {}, {}
    for seed, (name, crop) in enumerate(crops(bench.data, "clean")):
        losses[name] = rms(bench.run(name, crop), crop) / level_of(crop)
        clean, noisy = with_white_noise(crop, seed)
        result = bench.run(f"{name} with noise", noisy)
        gains[name] = 20 * np.log10(rms(noisy, clean) / rms(result, clean))
        strips[name], bench.strips = bench.strips, []
    by_loss, by_gain = sorted(losses, key=losses.get, reverse=True), sorted(gains, key=gains.get)
    for at, names in enumerate((by_loss, by_gain)):
        bench.strips += [strips[name][at] for name in names[:WORST_SHOWN]]
    for name, crop in crops(bench.data, "noisy"):
        bench.run(name, crop)
    counts = "; ".join(str(sum(each > limit for each in losses.values())) for limit in (8, 20))
    worst = f"{losses[by_loss[0]]:.1f} ({by_loss[0]})"
    yield "`wild`, clean: crops that lose over 8/255; over 20/255", len(losses), "", counts, worst
    noise, worst = f"`gaussian:sigma={ADDED_SIGMA}`", f"{gains[by_gain[0]]:+.2f} ({by_gain[0]})"
    yield (
        f"`wild`, {noise}: mean gain, dB",
        len(gains),
        "",
        f"{np.mean([*gains.values()]):.2f}",
        worst,
    )
    losing = sum(gain < -0.5 for gain in gains.values())
    yield f"`wild`, {noise}: crops that lose over 0.5 dB", len(gains), "", losing, ""


def with_sheet(case: Callable[[Bench], Rows], bench: Bench, folder: Path) -> Callable[[], Rows]:
    @wraps(case)
    def rows() -> Rows:
        bench.strips.clear()
        yield from case(bench)
        write_sheet(folder / f"{case.__name__}.png", bench.strips)

    return rows


if __name__ == "__main__":
    cases = (referenced, unreferenced, shifted, structured, compressed, seeded, wild)
    options = parser(__doc__, [case.__name__ for case in cases])
    options.add_argument("--filter", default="auto")
    options.add_argument("--sheets", type=Path, default=Path("results/yardstick"))
    options.add_argument("--jobs", type=int)
    options.add_argument("--verbose", action="store_true", help="a line for every picture")
    arguments = options.parse_args()
    with Workers(arguments.jobs) as pool, single_threaded_blas():
        bench = Bench(arguments.data, arguments.filter, pool, arguments.verbose)
        bound = {case.__name__: with_sheet(case, bench, arguments.sheets) for case in cases}
        print_table(("Data", "Pictures", "Before", "After", "Worst"), bound, arguments.cases)
