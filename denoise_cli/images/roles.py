"""Which of a file's arrays are filtered: by the user's choice, or else by their names."""

import re
from collections.abc import Sequence
from dataclasses import replace
from fnmatch import fnmatchcase

from denoise_cli.images.contents import NoPictureError, UnsupportedError
from denoise_cli.images.facts import Role
from denoise_cli.images.volumes import Volume, listed_names

EVERY_ARRAY = "all"
_WORDS = {
    Role.ERRORS: r"ERR(OR)?|I?VAR(IANCE)?|INVVAR|SIGMA|STD(DEV)?|UNC(ERT(AINTY)?)?|RMS|NOISE",
    Role.WEIGHTS: r"WHT|WGT|WEIGHT|WMAP|COV(ERAGE)?|CONF(IDENCE)?|EXPMAP|EXPTIME",
    Role.FLAGS: r"(G|GROUP|PIXEL)?DQ|QUAL(ITY)?|[A-Z]*MASK|FLAG|BPM|BAD(PIX(EL)?)?|CTX|APERTURE",
    Role.LABELS: r"SEG(M|MENT|MENTATION)?|LABEL",
    Role.OTHER: r"PSF|KERNEL|WAVELENGTH|WCSDVARR|D2IMARR|LAT(ITUDE)?|LON(GITUDE)?|ANGLE"
    r"|K[-_ ]?SPACE|FFT",
}
_UNNUMBERED_WORDS = {
    Role.ERRORS: r"SIG|STAT",
    Role.WEIGHTS: r"EXP(OSURE)?|TIME|SAMP",
    Role.FLAGS: r"CON",
    Role.OTHER: r"AREA|WAVE",
}
"""With a number, these count pictures: EXP is an exposure map, but EXP1 is the first exposure."""
_BACKSCATTER = r"SIGMA[-_ ]?(0|N[AO]UGHT|ZERO)"
"""A radar's picture, and no error."""


def role_of_name(name: str, *, is_phrase: bool = False) -> Role:
    """By the words that astronomers' and microscopists' software uses.

    In a phrase, an everyday word counts only at the end: `pixel_area`, but not `area_detector`.

    >>> [role_of_name(name).value for name in ("SCI", "VAR_POISSON", "WHTMAP", "EXP", "EXP1")]
    ['picture', 'errors', 'weights', 'weights', 'picture']
    """
    name = re.sub(_BACKSCATTER, "", name.upper())
    unnumbered = r"([-_ ]MAP)?$" if is_phrase else r"(?![A-Z]|[-_ ]?\d)"
    for words, ending in ((_WORDS, "(?![A-Z])"), (_UNNUMBERED_WORDS, unnumbered)):
        for role, word in words.items():
            if re.search(f"(?<![A-Z])({word})(S|MAP|IMG)?{ending}", name):
                return role
    return Role.PICTURE


def as_chosen(volumes: Sequence[Volume], patterns: Sequence[str]) -> list[Volume]:
    """`volumes`, of which exactly those that the user named are pictures. Case is ignored.

    A file whose one array has no name keeps its role, unless `EVERY_ARRAY` is asked for.
    """
    names = [volume.facts.name for volume in volumes]
    if EVERY_ARRAY in patterns:
        return [replace(volume, role=Role.PICTURE) for volume in volumes]
    if not (patterns and any(names)):
        return list(volumes)
    chosen = chosen_names(names, patterns)
    return [
        replace(volume, role=Role.PICTURE)
        if volume.facts.name in chosen
        else replace(volume, role=Role.OTHER if volume.role.is_filtered else volume.role)
        for volume in volumes
    ]


def chosen_names(names: Sequence[str], patterns: Sequence[str]) -> set[str]:
    """Those of `names` that the user's `patterns` match. Each pattern must match one."""
    if not names:
        raise NoPictureError("it holds no picture; leave it out")
    for pattern in patterns:
        if not any(_matches(name, pattern) for name in names):
            raise UnsupportedError(
                f"it has no array {pattern}; give --array one of: {listed_names(names)}"
            )
    return {name for name in names if any(_matches(name, pattern) for pattern in patterns)}


def _matches(name: str, pattern: str) -> bool:
    name, pattern = name.casefold(), pattern.casefold().removeprefix("/")
    return name == pattern or fnmatchcase(name, pattern)
