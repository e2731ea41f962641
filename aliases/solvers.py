"""`import solvers` gives `ssg_env.solvers`. This is a single file, so that any package of the same name comes first."""

from typing import TYPE_CHECKING

from ssg_env.runtime.import_names import alias

if TYPE_CHECKING:
    from ssg_env.solvers import *  # noqa: F403

alias(__name__)
