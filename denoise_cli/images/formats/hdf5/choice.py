"""Which variables are the picture: those that the file names, or failing that the largest."""

import re
from collections.abc import Mapping, Sequence

from denoise_cli.images.contents import NoPictureError
from denoise_cli.images.facts import Role
from denoise_cli.images.formats.hdf5.stated_roles import is_marked_image, is_stated_quantity
from denoise_cli.images.formats.hdf5.variables import Signal, Variable
from denoise_cli.images.roles import role_of_name
from denoise_cli.images.volumes import listed_names

_DATA = re.compile(r"data|image|frame", re.I)
_CALIBRATION = re.compile(r"flat|dark|white|gain|background|pedestal|calib", re.I)


def guessed_role(variable: Variable) -> Role:
    if is_stated_quantity(variable):
        return Role.PICTURE
    return role_of_name(_last_word(variable), is_phrase=True)


def pictures_among(
    variables: Sequence[Variable], stated: Mapping[Variable, Role], signals: Sequence[Signal]
) -> list[Variable]:
    """They may be ones that cannot be filtered: a lesser dataset never stands in for those."""
    marked = _signalled(variables, signals) or list(filter(is_marked_image, variables))
    if marked:
        return [each for each in marked if stated.get(each) not in (Role.LABELS, Role.FLAGS)]
    links = [each for each in variables if not each.shape]
    arrays = [each for each in variables if each.shape]
    pictures = [each for each in arrays if each not in stated and guessed_role(each).is_filtered]
    if not pictures:
        return links
    if signals:
        raise NoPictureError(
            f"its signal, {signals[0].name}, is not a picture; give --dataset: {_listed(pictures)}"
        )
    most = max(each.size for each in pictures)
    largest = [each for each in pictures if each.size == most]
    if elsewhere := [each for each in links if _may_be_the_data(each, largest[0])]:
        return elsewhere
    # Errors and masks are no larger than their picture, so a larger one is something else.
    largest += [
        each for each in arrays if each.size > most and stated.get(each, Role.LABELS) is Role.LABELS
    ]
    if len({_kin(each.name) for each in largest}) > 1:
        raise NoPictureError(
            f"several datasets could be the picture; give --dataset: {_listed(largest)}"
        )
    return [each for each in pictures if _kin(each.name) == _kin(largest[0].name)]


def _signalled(variables: Sequence[Variable], signals: Sequence[Signal]) -> list[Variable]:
    """The default signal and its numbered kin, or else every signal."""
    wide_enough = set(variables)
    pictures = [each for each in signals if each.variable in wide_enough]
    if kin := {_kin(each.name) for each in pictures if each.is_default}:
        pictures = [each for each in pictures if _kin(each.name) in kin]
    return list(dict.fromkeys(each.variable for each in pictures if each.variable))


def _may_be_the_data(link: Variable, largest: Variable) -> bool:
    return bool(
        link.attributes.text("NX_class") == "NXdata"
        or _DATA.match(_last_word(link))
        or _CALIBRATION.search(largest.name)
    )


def _last_word(variable: Variable) -> str:
    return "".join([part for part in variable.name.split("/") if not part.isdigit()][-1:])


def _kin(name: str) -> str:
    return re.sub(r"\d+", "#", name)


def _listed(variables: Sequence[Variable]) -> str:
    return listed_names([each.name for each in variables])
