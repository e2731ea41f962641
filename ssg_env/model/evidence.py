"""What a result says about the part of it that is tested and not proved."""

from typing import NamedTuple


class Evidence(NamedTuple):
    """Both parts are empty for a game that is given by its transitions, since nothing had to be derived."""

    notes: tuple[str, ...] = ()  # What to bear in mind.
    checked: str | None = None  # How much the cross-check has compared with the user's own code.
    keeps_to_masks: bool = True  # No sampled action was one that the environment's mask advises against.
