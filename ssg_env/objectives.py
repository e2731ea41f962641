"""From a model and the text of a property to a problem."""

from collections.abc import Mapping, Sequence
from typing import Any

from ssg_env.errors import InputError, require_count
from ssg_env.initial_states import with_starts
from ssg_env.model.model import Model
from ssg_env.model.problem import Problem, pose
from ssg_env.model.rationals import rational
from ssg_env.prism.properties import missing_property
from ssg_env.prism.property_files import PropertyFile
from ssg_env.runtime.text import Source


def pose_property(
    model: Model,
    property: str | None = None,
    constants: Mapping[str, object] | None = None,
    properties: PropertyFile | None = None,
    initial: str | None = None,
    bounds: Sequence[object] | None = None,
    timeout: float | None = None,
) -> Problem:
    """The `timeout` is for finding the states of a filter."""
    if property is not None and not isinstance(property, str):
        raise InputError(f"the property must be text, not {property!r}")
    if properties is None:
        text = property or model.default_property
        if not text:
            raise InputError(missing_property(model))
        properties, property = PropertyFile(Source("property", text)), None
    objective = properties.objective(model, constants or {}, property)
    return pose(model, with_starts(model, objective, timeout), initial, bounds)


def checked_discount(discount: object, horizon: int | None) -> Any:
    """The discount as a rational, once it and the horizon are found valid."""
    if not 0 < (factor := rational(discount, "discount")) <= 1:
        raise InputError(f"a discount must be above 0 and at most 1, not {discount}")
    if horizon is not None:
        require_count("the horizon", horizon, least=0)
    return factor
