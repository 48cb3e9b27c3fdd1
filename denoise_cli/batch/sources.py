"""Expand INPUT arguments (files, folders, globs, `-`) into image files."""

import io
import os
import re
import sys
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from fnmatch import fnmatch
from pathlib import Path

from denoise_cli.errors import DenoiseWarning, UsageError
from denoise_cli.images import MAX_PIXELS, ImageFile, format_of_content, format_of_name, open_image
from denoise_cli.images.access import Access
from denoise_cli.images.formats import SIGNATURE_BYTES, Format, suffix_of
from denoise_cli.images.reading import is_image_folder

STANDARD_STREAM = "-"
_STANDARD_INPUT = 0
DEEPEST = 200
"""Folders in a path. Python's own functions on paths recurse, and fail at some hundreds."""
_WILDCARD = re.compile(r"[*?[]")


@dataclass(frozen=True, slots=True)
class Source:
    path: Path
    """As the user gave it; `-` for standard input."""
    name: str
    """Its path relative to the INPUT that it was found under, with forward slashes."""
    data: bytes | None = field(default=None, repr=False)
    """The bytes of standard input."""
    scanned: bool = field(default=False, compare=False)
    """Found in a folder or by a glob, and not asked for by name."""

    def access(self, output: Path | None = None) -> Access:
        """The limit that it sets, with those of its scanned folders that do not hold `output`."""
        if self.data is not None:
            return Access.of(_STANDARD_INPUT)
        paths = [self.path]
        if is_image_folder(self.path):
            with suppress(OSError):
                paths += list(self.path.iterdir())
        if self.scanned:
            around = Path(os.path.realpath(output)).parents if output else ()
            scanned = self.path.parents[: self.name.count("/") + 1]
            paths += [each for each in scanned if Path(os.path.realpath(each)) not in around]
        return Access.common_to(map(Access.of, paths))

    def open(
        self, max_pixels: int = MAX_PIXELS, axes: str | None = None, arrays: Sequence[str] = ()
    ) -> ImageFile:
        if self.data is None:
            return open_image(self.path, max_pixels, axes, arrays=arrays)
        return ImageFile(io.BytesIO(self.data), "standard input", max_pixels, axes, arrays=arrays)


@dataclass
class Found:
    sources: list[Source] = field(default_factory=list)
    problems: list[tuple[str, str]] = field(default_factory=list)
    """The INPUT or folder that gave nothing, and a one-line message that names it."""
    passed_over: Counter[str] = field(default_factory=Counter)
    """How many files a scan did not take, by suffix."""
    videos: int = 0
    """How many of those are videos."""


def find_sources(
    inputs: Sequence[str | Path],
    recursive: bool = False,
    skip: Path | None = None,
    videos: bool | None = None,
) -> Found:
    """The image files that `inputs` name, in order. A scan does not enter the folder `skip`.

    It takes `videos` only if so asked, or if a glob names their suffix. None is for a command that
    cannot be asked.
    """
    if list(inputs).count(STANDARD_STREAM) > 1:
        raise UsageError("standard input can be read only once; give - once")
    search = _Search(recursive, skip, videos)
    for text in inputs:
        search.add(text)
    for message, (first, *others) in search.unreadable.items():
        also = f" and {len(others)} more" if others else ""
        warnings.warn(f"{first}{also}: passed over, as {message}", DenoiseWarning, stacklevel=2)
    return search.found


class _Search:
    def __init__(self, recursive: bool, skip: Path | None, videos: bool | None) -> None:
        self.recursive, self.videos = recursive, videos
        self.skip = os.path.realpath(skip) if skip else None
        self.found, self.pattern_suffix = Found(), ""
        self.unreadable: dict[str, list[Path]] = {}

    def add(self, text: str | Path) -> None:
        path, sources = Path(text), self.found.sources
        before = len(sources), len(self.found.problems)
        if text == STANDARD_STREAM:
            sources.append(_standard_input())
        elif text == "":
            raise UsageError("an INPUT is empty; give a file, a folder or a glob")
        elif _is_folder(path):
            sources.extend(_named(file, path) for file in self._scan(path))
            fix = "check the folder" if self.recursive else "add -r to look in its subfolders"
            fix = "add --videos to take its videos" if self.found.videos else fix
            problem = f"no images in this folder; {fix}"
        elif os.path.lexists(path) or not _WILDCARD.search(str(text)):
            sources.append(Source(path, path.name))
        else:
            root, parts = _split_glob(path)
            self.pattern_suffix = suffix_of(path)
            sources.extend(_named(file, root) for file in dict.fromkeys(self._match(root, parts)))
            problem = "no image matches; check the pattern"
        if before == (len(sources), len(self.found.problems)):
            self.found.problems.append((str(text), f"{text}: {problem}"))

    def _entries(self, folder: Path, hidden: bool = False) -> Iterator[Path]:
        try:
            names = sorted(os.listdir(folder))  # noqa: PTH208
        except OSError as error:
            problem = f"{folder}: {error.strerror}; check the folder's permissions"
            self.found.problems.append((str(folder), problem))
            return
        yield from (folder / name for name in names if hidden or not name.startswith("."))

    def _may_enter(self, folder: Path) -> bool:
        """False for the output folder, and for a link back to somewhere on the way here."""
        if len(folder.parts) > DEEPEST:
            top = str(Path(*folder.parts[:3], "..."))
            problem = f"{top}: its folders go over {DEEPEST} deep; move the deeper ones up"
            self.found.problems.append((str(folder), problem))
            return False
        real = Path(os.path.realpath(folder))
        if self.skip and str(real) == self.skip:
            return False
        if not folder.is_symlink():
            return True
        if self.skip and real.is_relative_to(self.skip):
            return False
        return not any(Path(os.path.realpath(up)).is_relative_to(real) for up in folder.parents)

    def _takes(self, path: Path, is_named: bool = False) -> bool:
        format = _format_of(path)
        if format and format.is_slow and not (self.videos or is_named):
            self.found.videos += self.videos is not None
            format = None
        if format and format.missing:
            self.unreadable.setdefault(format.missing, []).append(path)
        if format is None or format.missing:
            self.found.passed_over[suffix_of(path) or "no suffix"] += 1
        return bool(format and not format.missing)

    def _scan(self, folder: Path) -> Iterator[Path]:
        for entry in self._entries(folder):
            if not _is_folder(entry):
                if self._takes(entry):
                    yield entry
            elif self.recursive and self._may_enter(entry):
                yield from self._scan(entry)

    def _match(self, place: Path, parts: Sequence[str]) -> Iterator[Path]:
        """Like `glob`, but safe from link loops, and a name that exists is not a pattern."""
        if not _is_folder(place):
            if not parts and self._takes(place, suffix_of(place) == self.pattern_suffix):
                yield place
        elif not parts:
            yield from self._scan(place)
        elif parts[0] == "**":
            yield from self._match(place, parts[1:])
            for entry in self._entries(place):
                if _is_folder(entry) and self._may_enter(entry):
                    yield from self._match(entry, parts)
        elif os.path.lexists(place / parts[0]):
            yield from self._match(place / parts[0], parts[1:])
        else:
            for entry in self._entries(place, hidden=parts[0].startswith(".")):
                if fnmatch(entry.name, parts[0]) and (
                    not _is_folder(entry) or self._may_enter(entry)
                ):
                    yield from self._match(entry, parts[1:])


def _split_glob(pattern: Path) -> tuple[Path, Sequence[str]]:
    """The folder before the first wildcard, and the parts from there on."""
    root, parts = Path(), list(pattern.parts)
    while len(parts) > 1 and (not _WILDCARD.search(parts[0]) or _is_folder(root / parts[0])):
        root /= parts.pop(0)
    return root, parts


def _named(file: Path, root: Path) -> Source:
    parts = file.parts[len(root.parts) :]
    return Source(file, "/".join(part for part in parts if part != ".."), scanned=True)


def _is_folder(path: Path) -> bool:
    # Unlike `Path.is_dir`, this does not raise for a path that may not be looked at.
    return os.path.isdir(path) and not is_image_folder(path)  # noqa: PTH112


def _format_of(path: Path) -> Format | None:
    """By suffix, so that a scan opens few files; by content only if that says too little."""
    is_file, named = os.path.isfile(path), format_of_name(path)  # noqa: PTH113
    is_shared = named and suffix_of(path) in named.shared_suffixes
    if path.suffix and not path.suffix[1:].isdigit() and not is_shared:
        # A broken link is kept, so that it is reported.
        is_whole = is_file or is_image_folder(path) or not os.path.exists(path)  # noqa: PTH110
        return named if is_whole else None
    if is_file:
        with suppress(OSError), path.open("rb") as stream:
            return format_of_content(stream.read(SIGNATURE_BYTES))
    return None


def _standard_input() -> Source:
    if sys.stdin is None or sys.stdin.isatty():
        raise UsageError("-: nothing is piped in; pipe an image in, or name a file")
    data = sys.stdin.buffer.read()
    format = format_of_content(data[:SIGNATURE_BYTES])
    return Source(Path(STANDARD_STREAM), "stdin" + (format.suffixes[0] if format else ""), data)
