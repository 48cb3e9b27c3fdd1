"""What a file says its variables are for, by CF, ACDD and the HDF5 image specification."""

import posixpath
import re
from collections.abc import Iterator

from denoise_cli.images.facts import Role
from denoise_cli.images.formats.hdf5.links import joined
from denoise_cli.images.formats.hdf5.variables import Container, Dimension, Variable

# The attributes by which one variable names those that only describe it.
_REFERENCES = (
    "ancillary_variables",
    "bounds",
    "cell_measures",
    "climatology",
    "coordinates",
    "formula_terms",
    "grid_mapping",
    "uncertainties",
)
# Patterns for an attribute's whole text. The first that matches decides.
_STATEMENTS = (
    ("flag_masks", r".+", Role.FLAGS),
    ("flag_values", r".+", Role.LABELS),
    ("flag_meanings", r".+", Role.LABELS),
    ("IMAGE_SUBCLASS", r"IMAGE_(INDEXED|BITMAP)", Role.LABELS),
    ("CLASS", r"PALETTE|DIMENSION_SCALE|TABLE", Role.OTHER),
    ("cf_role", r".+", Role.OTHER),
    ("mesh", r".+", Role.OTHER),
    ("CDI_grid_type", r"unstructured", Role.OTHER),
    ("units", r"degrees?_?(north|east|[NE])|\w+ since .*", Role.OTHER),
    ("coverage_content_type", r"thematicClassification", Role.LABELS),
    ("coverage_content_type", r"qualityInformation", Role.FLAGS),
    ("coverage_content_type", r"(auxiliary|reference)Information|coordinate", Role.OTHER),
    ("standard_name", r".* standard_error", Role.ERRORS),
    ("standard_name", r"(.* )?number_of_observations", Role.WEIGHTS),
    ("standard_name", r".*(_flag|_binary_mask)", Role.FLAGS),
    ("standard_name", r"region|.*_(type|classification|category|lccs)", Role.LABELS),
    ("standard_name", r".* detection_minimum|cell_area|.*_(angle|direction)", Role.OTHER),
    ("standard_name", r"(grid_)?(latitude|longitude)|projection_._coordinate", Role.OTHER),
)


def stated_roles(container: Container) -> dict[Variable, Role]:
    """The variables that are stated to be something other than a measured picture."""
    by_name = {name: each for each in container.variables for name in each.names}
    roles = {
        named: Role.OTHER
        for variable in container.variables
        for named in _referred_to(variable, by_name)
        if named is not variable
    }
    is_table = _is_table(container)
    for variable in container.variables:
        if role := _own_role(variable):
            roles[variable] = Role.FLAGS if variable in roles and role is Role.LABELS else role
        elif is_table or any(map(_is_a_list, variable.dimensions[-2:])):
            roles[variable] = Role.OTHER
    return roles


def is_marked_image(variable: Variable) -> bool:
    attributes = variable.attributes
    return (
        attributes.text("CLASS") == "IMAGE" or attributes.text("coverage_content_type") == "image"
    )


def is_stated_quantity(variable: Variable) -> bool:
    """Whether it says what it measures, so that its name need not be guessed at."""
    return any(name in variable.attributes for name in ("standard_name", "ancillary_variables"))


def _is_table(container: Container) -> bool:
    """CF's discrete sampling geometries, whose rows are stations or tracks and not neighbours."""
    kind = container.attributes.text("featureType").lower()
    return bool(re.fullmatch(r"point|profile|(timeseries|trajectory)(profile)?", kind))


def _is_a_list(dimension: Dimension) -> bool:
    """An axis that counts stations, or the cells of a mesh, in no spatial order."""
    is_counted = re.fullmatch(r"n?(cell|node|station|site)s?|nod2", dimension.name, re.I)
    return bool(is_counted) or "compress" in dimension.attributes


def _own_role(variable: Variable) -> Role | None:
    attributes = variable.attributes
    if variable.is_enum or ("PALETTE" in attributes and "IMAGE_SUBCLASS" not in attributes):
        return Role.LABELS
    for name, pattern, role in _STATEMENTS:
        if re.fullmatch(pattern, attributes.text(name), re.S):
            return role
    return None


def _referred_to(variable: Variable, by_name: dict[str, Variable]) -> Iterator[Variable]:
    """A name is looked for in the variable's own group, and then in those above."""
    owners = [variable.attributes, *(each.attributes for each in variable.dimensions)]
    text = " ".join(owner.text(key) for owner in owners for key in _REFERENCES)
    for name in text.replace(",", " ").split():
        group = variable.name
        while group:
            group = posixpath.dirname(group)
            if found := by_name.get(joined(group, name)):
                yield found
                break
