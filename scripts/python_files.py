"""Running a Python file that the user has named, for a game or a policy in it."""

import contextlib
import functools
import importlib.util
import sys
import types
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ssg_env.errors import InputError, unknown

_MODULE = "__ssg_game__"  # No other process can import this, so what it defines travels by value.


def named_in_file(path: str, name: str) -> Any:
    """The name may have dots, as in `agent.act`. What the file prints goes to standard error, away from JSON."""
    if not Path(path).is_file():
        raise InputError(f"{path}: cannot read it: no such file")
    sys.path.insert(0, str(Path(path).resolve().parent))  # As for a script, its neighbours can be imported.
    module = sys.modules[_MODULE] = types.ModuleType(_MODULE)
    module.__file__ = path
    first, *attributes = name.split(".")
    try:
        with contextlib.redirect_stdout(sys.stderr), _with_old_gym(), contextlib.suppress(SystemExit):
            exec(compile(Path(path).read_bytes(), path, "exec"), vars(module))
        if first not in vars(module):
            raise InputError(f"{path}: {unknown('name', first, (key for key in vars(module) if key[0] != '_'))}")
        return functools.reduce(getattr, attributes, vars(module)[first])
    except Exception as error:
        from ssg_env.simulators.errors import explain_failure

        explain_failure(error, f"in loading {path}:{name}")
    finally:
        del sys.modules[_MODULE]


@contextlib.contextmanager
def _with_old_gym() -> Iterator[None]:
    """Let `import gym` give Gymnasium, where gym is not installed."""
    if "gym" in sys.modules or importlib.util.find_spec("gym"):
        yield
        return
    for part in ("", ".envs.registration", ".envs.toy_text", ".utils.seeding", ".wrappers"):
        importlib.import_module(f"gymnasium{part}")
    names = {f"gym{name[9:]}": module for name, module in sys.modules.items() if name.partition(".")[0] == "gymnasium"}
    sys.modules.update(names)
    try:
        yield
    finally:
        for name in names:
            sys.modules.pop(name, None)
