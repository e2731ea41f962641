"""`import solvers` gives `ssg_env.solvers`. This is a single file, so that any package of the same name comes first."""

from typing import TYPE_CHECKING

from ssg_env.runtime.shared_names import alias_or_share

if TYPE_CHECKING:
    from ssg_env.solvers import *  # noqa: F403

alias_or_share(__name__)
