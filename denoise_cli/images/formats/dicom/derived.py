"""Make a dataset a new instance that says what it was derived from."""

from collections.abc import Iterator
from typing import Any

import pydicom
from pydicom import uid

_SHARED_UIDS = (
    "SeriesInstanceUID",
    "ConcatenationUID",
    "SOPInstanceUIDOfConcatenationSource",
    "PyramidUID",
)
"""Those that join several files, and so follow from the old one and the history alone."""
_SOURCE = ("121322", "DCM", "Source image for image processing operation")
_DERIVATION = ("FILTERED", "99DENOISE", "Samples changed by denoise")
_WITH_COMMON_REFERENCES = (uid.VLWholeSlideMicroscopyImageStorage, uid.ParametricMapStorage)
_LONGEST_DESCRIPTION = 1024


def mark_derived(dataset: Any, digest: str, history: str) -> None:
    """New UIDs follow from the old ones, so a series stays one, whichever machine does a file."""
    for keyword in ("SOPClassUID", "SOPInstanceUID"):
        if not dataset.get(keyword):
            setattr(dataset, keyword, dataset.file_meta.get(f"MediaStorage{keyword}") or "")
    if dataset.SOPInstanceUID and _groups(dataset):
        _cite_in_groups(dataset)
    elif dataset.SOPInstanceUID:
        _append(dataset, "SourceImageSequence", _reference(dataset))
    dataset.SOPInstanceUID = uid.generate_uid(
        entropy_srcs=[str(dataset.SOPInstanceUID), history, digest]
    )
    dataset.file_meta.MediaStorageSOPInstanceUID = dataset.SOPInstanceUID
    for keyword in _SHARED_UIDS:
        if (old := dataset.get(keyword)) or keyword == "SeriesInstanceUID":
            setattr(dataset, keyword, uid.generate_uid(entropy_srcs=[str(old or ""), history]))
    dataset.ImageType = _derived(dataset.get("ImageType"))
    for macro in _macros(dataset):
        if "FrameType" in macro:
            macro.FrameType = _derived(macro.FrameType)
    described = "; ".join(filter(None, (dataset.get("DerivationDescription"), history)))
    dataset.DerivationDescription = described[:_LONGEST_DESCRIPTION]


def _derived(kinds: Any) -> list[str]:
    rest = [] if isinstance(kinds, str) else list(kinds or [])[1:]
    return ["DERIVED", *(rest or ["SECONDARY"])]


def _groups(dataset: Any) -> list[Any]:
    """An enhanced file's functional groups: the shared one, and then each frame's."""
    holders = (dataset.get(f"{each}FunctionalGroupsSequence") for each in ("Shared", "PerFrame"))
    return [group for holder in holders for group in holder or ()]


def _macros(dataset: Any) -> Iterator[Any]:
    for group in _groups(dataset):
        for tag in group.keys():  # noqa: SIM118
            if not tag.is_private and group[tag].VR == "SQ":
                yield from group[tag].value


def _item(**values: Any) -> Any:
    item: Any = pydicom.Dataset()
    item.update(values)
    return item


def _code(value: str, scheme: str, meaning: str) -> list[Any]:
    return [_item(CodeValue=value, CodingSchemeDesignator=scheme, CodeMeaning=meaning)]


def _append(holder: Any, keyword: str, item: Any) -> None:
    setattr(holder, keyword, [*(holder.get(keyword) or ()), item])


def _reference(dataset: Any) -> Any:
    return _item(
        ReferencedSOPClassUID=dataset.SOPClassUID, ReferencedSOPInstanceUID=dataset.SOPInstanceUID
    )


def _cite_in_groups(dataset: Any) -> None:
    """A macro is either shared or in every frame's group, never both."""
    if not (study := dataset.get("StudyInstanceUID")):  # A citation here must name its study.
        return
    per_frame = list(dataset.get("PerFrameFunctionalGroupsSequence") or ())
    shared = list(dataset.get("SharedFunctionalGroupsSequence") or ())
    is_shared = shared and not any("DerivationImageSequence" in group for group in per_frame)
    for number, group in enumerate(shared if is_shared else per_frame, 1):
        source = _reference(dataset)
        source.PurposeOfReferenceCodeSequence = _code(*_SOURCE)
        if not is_shared and len(per_frame) > 1:
            source.ReferencedFrameNumber = number
        derivation = _item(DerivationCodeSequence=_code(*_DERIVATION), SourceImageSequence=[source])
        _append(group, "DerivationImageSequence", derivation)
    series = _item(SeriesInstanceUID=dataset.get("SeriesInstanceUID"))
    if dataset.SOPClassUID in _WITH_COMMON_REFERENCES or "ReferencedSeriesSequence" in dataset:
        series.ReferencedInstanceSequence = [_reference(dataset)]
        _append(dataset, "ReferencedSeriesSequence", series)
    else:
        series.ReferencedSOPSequence = [_reference(dataset)]
        evidence = _item(StudyInstanceUID=study, ReferencedSeriesSequence=[series])
        _append(dataset, "SourceImageEvidenceSequence", evidence)
