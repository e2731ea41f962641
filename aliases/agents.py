"""`import agents` gives `ssg_env.agents`. This is a single file, so that any package of the same name comes first."""

from typing import TYPE_CHECKING

from ssg_env.runtime.import_names import alias

if TYPE_CHECKING:
    from ssg_env.agents import *  # noqa: F403

alias(__name__)
