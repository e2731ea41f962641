"""Running a Python file that the user has named, for a policy in it."""

import contextlib
import functools
import sys
import types
from pathlib import Path
from typing import Any

from ssg_env.errors import InputError, unknown


def named_in_file(path: str, name: str) -> Any:
    """The name may have dots, as in `agent.act`. What the file prints goes to standard error, away from JSON."""
    if not Path(path).is_file():
        raise InputError(f"{path}: cannot read it: no such file")
    sys.path.insert(0, str(Path(path).resolve().parent))  # As for a script, its neighbours can be imported.
    module = sys.modules["__ssg_policy__"] = types.ModuleType("__ssg_policy__")
    module.__file__ = path
    first, *attributes = name.split(".")
    try:
        with contextlib.redirect_stdout(sys.stderr):
            exec(compile(Path(path).read_bytes(), path, "exec"), vars(module))
        if first not in vars(module):
            raise InputError(f"{path}: {unknown('name', first, (key for key in vars(module) if key[0] != '_'))}")
        return functools.reduce(getattr, attributes, vars(module)[first])
    except Exception as error:
        from ssg_env.simulators.errors import explain_failure

        explain_failure(error, f"in loading {path}:{name}")
