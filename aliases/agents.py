"""`import agents` gives `ssg_env.agents`. This is a single file, so that any package of the same name comes first."""

from typing import TYPE_CHECKING

from ssg_env.runtime.shared_names import alias_or_share

if TYPE_CHECKING:
    from ssg_env.agents import *  # noqa: F403

alias_or_share(__name__)
