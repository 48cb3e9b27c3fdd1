"""The one description of noise that every filter is handed."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from denoise_cli.common.samples import Array
from denoise_cli.common.syntax import term_text
from denoise_cli.images.quantisation import Quantisation
from denoise_cli.noise.model import spectrum as spectra

SPECTRUM_KEYS = ("spectrum", "red_blue", "green_magenta")
_DEFECTS = ("salt_pepper", "impulses", "row_stripes", "column_stripes", "jpeg")


@dataclass(frozen=True)
class NoiseModel:
    """Noise whose variance at brightness x is `constant + linear * x + quadratic * x**2`.

    The three terms cover additive, Poisson and multiplicative noise, in the image's own grey
    levels. `text()` spells the model in the form that `-n` and `noise=` accept.
    """

    constant: float = 0.0
    linear: float = 0.0
    quadratic: float = 0.0
    floor: float = 0.0
    """The least variance, for a curve that would otherwise fall below it."""
    grain: tuple[tuple[float, float], ...] = ()
    """Further terms `factor * x**power`, which `over` folds into the polynomial."""
    spectrum: tuple[tuple[float, ...], ...] = ()
    """Relative amplitude by frequency: no row if white, one, or one per opponent channel."""
    salt_pepper: float = 0.0
    """The share of samples replaced by black or white."""
    impulses: float = 0.0
    """The share of samples replaced by random values."""
    bands: tuple["NoiseModel", ...] = ()
    """A curve and spectrum for each band, where they differ."""
    direction: tuple[float, ...] = ()
    """How the spectrum across the picture differs from that down it; see `spectrum.py`."""
    field: tuple[float, ...] = ()
    """Factors on the sd, on a square grid over the picture, where it varies from place to place."""
    row_stripes: float = 0.0
    column_stripes: float = 0.0
    """The sd of an offset that a whole row, or column, shares."""
    jpeg: Quantisation | None = None
    """The coding that the picture went through, after its other noise."""

    def __str__(self) -> str:
        return self.text()

    def variance(self, level: Any) -> Any:
        variance = self.constant + (self.linear + self.quadratic * level) * level
        for factor, power in self.grain:
            variance = variance + factor * np.maximum(level, 0) ** power
        return np.maximum(variance, self.floor)

    def sd(self, level: Any) -> Any:
        return np.sqrt(self.variance(level))

    @property
    def is_additive(self) -> bool:
        flat = not (self.linear or self.quadratic or self.grain)
        return flat and all(band.is_additive for band in self.bands)

    @property
    def is_even(self) -> bool:
        """True if the variance is the same at every brightness and in every band."""
        return self.is_additive and not self.bands

    @property
    def is_silent(self) -> bool:
        """True if there is no noise but for impulses, stripes and compression."""
        quiet = self.is_additive and self.variance(0.0) <= 0
        return bool(quiet) and all(band.is_silent for band in self.bands)

    @property
    def tilt(self) -> tuple[float, ...]:
        """The direction for bands that are filtered together."""
        return next((band.direction for band in (self, *self.bands) if band.direction), ())

    @property
    def unevenness(self) -> tuple[float, ...]:
        """The field for bands that are filtered together."""
        return next((band.field for band in (self, *self.bands) if band.field), ())

    @property
    def defects(self) -> dict[str, Any]:
        """The fields that all bands share, and that are repaired before the noise is smoothed."""
        return {key: getattr(self, key) for key in _DEFECTS}

    def without_defects(self) -> Self:
        return replace(self, **NoiseModel().defects)

    def coefficients(self) -> Array:
        """The curve as kernels take it: constant, linear, quadratic and floor."""
        return np.array([self.constant, self.linear, self.quadratic, self.floor], np.float32)

    def band(self, index: int) -> "NoiseModel":
        """The noise of one channel taken alone."""
        if self.bands:
            return replace(self.bands[index], **self.defects)
        if len(self.spectrum) > 1:
            mixed = np.sqrt(np.mean(np.square(self.spectrum), axis=0))
            return replace(self, spectrum=(tuple(mixed.tolist()),))
        return self

    def louder(self, factor: float) -> Self:
        """The same noise with `factor` times the standard deviation."""
        square = factor * factor
        return replace(
            self,
            constant=self.constant * square,
            linear=self.linear * square,
            quadratic=self.quadratic * square,
            floor=self.floor * square,
            grain=tuple((weight * square, power) for weight, power in self.grain),
            bands=tuple(band.louder(factor) for band in self.bands),
            row_stripes=self.row_stripes * factor,
            column_stripes=self.column_stripes * factor,
        )

    def in_units(self, offset: float, scale: float) -> Self:
        """The noise of `(x - offset) * scale`. Fold any grain with `over` first."""
        return replace(
            self,
            constant=(self.constant + (self.linear + self.quadratic * offset) * offset)
            * scale
            * scale,
            linear=(self.linear + 2 * self.quadratic * offset) * scale,
            floor=self.floor * scale * scale,
            bands=tuple(band.in_units(offset, scale) for band in self.bands),
            row_stripes=self.row_stripes * scale,
            column_stripes=self.column_stripes * scale,
        )

    def negated(self) -> Self:
        """The noise of `-x`."""
        return replace(self, linear=-self.linear, bands=tuple(b.negated() for b in self.bands))

    def without_field(self) -> Self:
        return replace(self, field=(), bands=tuple(band.without_field() for band in self.bands))

    def over(self, low: float, high: float) -> Self:
        """The nearest model with no grain terms, for brightness from `low` to `high`."""
        bands = tuple(band.over(low, high) for band in self.bands)
        if not self.grain or high <= 0:
            return replace(self, grain=(), bands=bands)
        steps = np.linspace(max(low / high, 0.01) * 0.99, 1, 64)
        variance = self.variance(steps * high)
        square, slope, constant = np.polyfit(steps, variance, 2, w=1 / np.sqrt(variance))
        return replace(
            self,
            constant=float(constant),
            linear=float(slope / high),
            quadratic=float(square / high**2),
            grain=(),
            bands=bands,
        )

    def then(self, later: "NoiseModel") -> "NoiseModel":
        """The noise left by adding `later` on top of this one."""
        defects: dict[str, Any] = {
            "salt_pepper": self.salt_pepper + later.salt_pepper * (1 - self.salt_pepper),
            "impulses": self.impulses + later.impulses * (1 - self.impulses),
            "row_stripes": math.hypot(self.row_stripes, later.row_stripes),
            "column_stripes": math.hypot(self.column_stripes, later.column_stripes),
            "jpeg": max(self.jpeg, later.jpeg, key=lambda each: each.coarseness if each else 0),
        }
        if self.bands or later.bands:
            count = max(len(self.bands), len(later.bands))
            pairs = zip(self._padded_bands(count), later._padded_bands(count), strict=True)
            return NoiseModel(bands=tuple(a.then(b) for a, b in pairs), **defects)
        earlier = self.louder(math.sqrt(1 + max(later.quadratic, 0)))
        return NoiseModel(
            constant=earlier.constant + later.constant,
            linear=earlier.linear + later.linear,
            quadratic=earlier.quadratic + later.quadratic,
            floor=earlier.floor + later.floor,
            grain=earlier.grain + later.grain,
            spectrum=later.spectrum or earlier.spectrum,
            direction=(later if later.spectrum else earlier).direction,
            field=later.field or earlier.field,
            **defects,
        )

    def _padded_bands(self, count: int) -> tuple["NoiseModel", ...]:
        common = replace(self.without_defects(), bands=())
        return self.bands + (common,) * (count - len(self.bands))

    def text(self, exact: bool = False) -> str:
        """The model as `-n` takes it: rounded for people, or `exact` to the last bit."""

        def short(value: float, digits: int = 4) -> object:
            return repr(float(value)).replace("e+", "e") if exact else float(f"{value:.{digits}g}")

        shaped = self.spectrum or self.field or self.floor
        if self.bands:
            terms = [band._general_text(short, band=index) for index, band in enumerate(self.bands)]
        elif exact or shaped or min(self.constant, self.linear, self.quadratic) < 0:
            terms = [self._general_text(short)]
        else:
            plain = (
                ("multiplicative", "sigma", math.sqrt(self.quadratic)),
                ("poisson", "gain", self.linear),
                ("gaussian", "sigma", math.sqrt(self.constant)),
            )
            terms = [term_text(name, {key: short(size)}) for name, key, size in plain if size]
        for factor, power in self.grain:
            grain = {"alpha": short(math.sqrt(factor)), "exponent": short(power / 2)}
            terms.append(term_text("film-grain", grain))
        stripes = {"rows": self.row_stripes, "columns": self.column_stripes}
        if any(stripes.values()):
            terms.append(term_text("stripes", {k: short(sd) for k, sd in stripes.items() if sd}))
        for name, amount in (("impulse", self.impulses), ("salt-pepper", self.salt_pepper)):
            if amount:
                terms.append(term_text(name, {"amount": short(amount)}))
        if self.jpeg:
            terms.append(term_text("jpeg", self.jpeg.settings()))
        return "+".join(terms) or "none"

    def _general_text(self, short: Callable[[float, int], object], **settings: object) -> str:
        # The terms of a curve far from zero nearly cancel, so they keep more digits.
        digits = 4 if self.is_additive else 7
        for key in ("constant", "linear", "quadratic", "floor"):
            if getattr(self, key):
                settings[key] = short(getattr(self, key), digits)
        lists = dict(zip(SPECTRUM_KEYS, self.spectrum, strict=False))
        for key, row in (lists | {"direction": self.direction, "field": self.field}).items():
            if row:
                settings[key] = tuple(short(factor, 3) for factor in row)
        return term_text("model", settings)

    def summary(self, level: float) -> str:
        """A few words for a person, with the size of the noise at brightness `level`."""
        words = []
        if self.bands:
            sizes = ", ".join(f"{band.sd(level):.3g}" for band in self.bands[:4])
            if len(self.bands) > 4:
                sizes += ", ..."
            words.append(f"noise that differs by band (sd {sizes})")
        elif not self.is_silent:
            grain = "correlated" if spectra.is_correlated(self.spectrum) or self.tilt else "white"
            grain = f"uneven, {grain}" if self.field else grain
            where = "" if self.is_additive else f" at level {level:.3g}"
            words.append(f"{grain} {self._kind()} noise (sd {self.sd(level):.3g}{where})")
        for name, sd in (("row", self.row_stripes), ("column", self.column_stripes)):
            if sd:
                words.append(f"{name} stripes (sd {sd:.3g})")
        if self.salt_pepper:
            words.append(f"{self.salt_pepper:.1%} salt and pepper")
        if self.impulses:
            words.append(f"{self.impulses:.1%} impulses")
        if self.jpeg:
            words.append(f"JPEG compression (quality {self.jpeg.quality})")
        return " and ".join(words) or "no noise"

    def _kind(self) -> str:
        if self.is_additive:
            return "additive"
        if self.quadratic > 0 and not self.linear:
            return "multiplicative"
        return "Poisson-Gaussian" if self.linear > 0 and not self.quadratic else "signal-dependent"
