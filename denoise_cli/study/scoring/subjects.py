"""Find the images to study, and match two folders by name."""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path, PurePosixPath

from denoise_cli.batch import Source, find_sources
from denoise_cli.errors import UsageError


@dataclass(frozen=True)
class Subject:
    """A clean image, with the noisy one or the result that belongs to it, if any."""

    name: str
    clean: Source
    other: Source | None = None


@dataclass
class Subjects:
    found: list[Subject] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)


def find_subjects(
    inputs: Sequence[str], recursive: bool, skip: Path | None = None, videos: bool | None = None
) -> Subjects:
    """Each file once, under its name, or under its path where two files share a name."""
    search = find_sources(inputs, recursive, skip, videos)
    sources = [*map(_rereadable, {source.path: source for source in search.sources}.values())]
    uses = Counter(source.name for source in sources)
    return Subjects(
        [Subject(s.name if uses[s.name] == 1 else s.path.as_posix(), s) for s in sources],
        [message for _, message in search.problems],
    )


def find_pairs(
    clean: str, other: str, recursive: bool, skip: Path | None = None, videos: bool | None = None
) -> Subjects:
    """Two files, or two folders whose files match by name; failing that, by name less suffix."""
    if clean == other == "-":
        raise UsageError("standard input can be read only once; give - once")
    cleans, others = (find_subjects([given], recursive, skip, videos) for given in (clean, other))
    pairs = Subjects(problems=cleans.problems + others.problems)
    singles = [
        [each.clean.path for each in side.found] == [Path(given)]
        for side, given in ((cleans, clean), (others, other))
    ]
    if all(singles):
        pairs.found = [Subject(cleans.found[0].name, cleans.found[0].clean, others.found[0].clean)]
        return pairs
    for single, given in zip(singles, (clean, other), strict=True):
        if single and given != "-" and not Path(given).exists():
            return Subjects(problems=[f"{given}: no such file or folder; check the path"])
    if any(singles):
        raise UsageError(f"{other} and {clean} are a file and a folder; give two of one kind")
    if not (cleans.found and others.found):
        return pairs
    unmatched = {each.name: each.clean for each in others.found}
    clean_names = {each.name for each in cleans.found}
    spare: dict[str, list[str]] = {}
    for name in unmatched.keys() - clean_names:
        spare.setdefault(_stem(name), []).append(name)
    wanting = Counter(_stem(name) for name in clean_names - unmatched.keys())
    for each in cleans.found:
        names = [each.name] if each.name in unmatched else spare.get(_stem(each.name), [])
        if names == [each.name] or len(names) == wanting[_stem(each.name)] == 1:
            pairs.found.append(Subject(each.name, each.clean, unmatched.pop(names[0])))
        else:
            pairs.problems.append(_no_match(each.clean, other))
    pairs.problems += [_no_match(source, clean) for source in unmatched.values()]
    return pairs


def _rereadable(source: Source) -> Source:
    """A pipe, such as the shell's <(...), gives its bytes only once."""
    with suppress(OSError):
        if source.data is None and source.path.is_fifo():
            return replace(source, data=source.path.read_bytes())
    return source


def _stem(name: str) -> str:
    return str(PurePosixPath(name).with_suffix(""))


def _no_match(source: Source, folder: str) -> str:
    return f"{source.path}: no single file in {folder} has its name; add, rename or remove one"
