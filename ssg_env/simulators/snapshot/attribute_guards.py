"""Descriptors that test, as an environment runs, what was assumed about its attributes."""

import collections
import numbers
from collections.abc import Collection
from typing import Any, NoReturn

from ssg_env.simulators.errors import refuse
from ssg_env.simulators.rng.stand_ins import Api, Source, StandIn
from ssg_env.simulators.snapshot import object_types
from ssg_env.simulators.snapshot.object_types import ABSENT, kind_of

_PLAIN = (numbers.Number, str, type(None))

CARRIED = (
    "`{0}` is left over from earlier episodes, so episodes do not all follow one game. Let reset set it, or pass "
    'ignore=["{0}"] if it decides nothing'
)
UNNAMED = (
    "`{0}` was taken for a counter or a log that decides nothing, but it is used here. Let reset set it, and read it "
    'by its name; or pass ignore=["{0}"] if it decides nothing'
)


class Opaque:
    """Stands for an attribute that decides nothing, such as a counter or a log, and for all that is worked out from it.

    It can be added to, printed and handed out in `info`. A branch on it is refused, and so is its way into the state,
    an observation or a reward. So a step that is not refused does not depend on it.
    """

    __slots__ = ("_name",)
    __array_ufunc__ = None

    def __init__(self, name: str) -> None:
        self._name = name

    def _absorb(self, *_: Any, **__: Any) -> "Opaque":
        return self

    def refuse(self, *_: Any, **__: Any) -> NoReturn:
        refuse(UNNAMED.format(self._name), attribute=self._name)

    def __getattr__(self, name: str) -> "Opaque":
        if name.startswith("_"):
            raise AttributeError(name)
        return self

    def __array_function__(self, *_: Any) -> "Opaque":
        return self

    def __format__(self, _: str = "") -> str:
        return f"<{self._name}>"

    __call__ = __getitem__ = __setitem__ = __delitem__ = __deepcopy__ = __round__ = __neg__ = __abs__ = _absorb
    __add__ = __sub__ = __mul__ = __truediv__ = __floordiv__ = __mod__ = __or__ = __and__ = __xor__ = _absorb
    __radd__ = __rsub__ = __rmul__ = __rtruediv__ = __rfloordiv__ = __ror__ = __rand__ = __rxor__ = _absorb
    __bool__ = __eq__ = __ne__ = __lt__ = __le__ = __gt__ = __ge__ = __hash__ = __contains__ = refuse
    __iter__ = __len__ = __index__ = __int__ = __float__ = __array__ = refuse
    __str__ = __repr__ = __format__


def can_be_tally(value: Any) -> bool:
    """Whether adding to a value changes nothing but that value."""
    if type(value) in (list, set, collections.deque):
        return not any(isinstance(item, list | set) or kind_of(item) is object_types.Array for item in value)
    if isinstance(value, dict):
        return all(isinstance(item, _PLAIN) for item in value.values())
    return value is ABSENT or type(value) is Opaque or isinstance(value, _PLAIN)


class Missing:
    """Is consulted only while an object lacks the attribute, so it sees every read that comes before a write."""

    def __init__(self, name: str, complaint: str | None, parts: Collection[str] = ()) -> None:
        """Without a complaint, the attribute is `Opaque`."""
        self._name, self._complaint, self._opaque, self._parts = name, complaint, Opaque(name), sorted(parts)

    def __get__(self, owner: Any, cls: type | None = None) -> Any:
        if self._complaint is not None:
            name = f"{self._name}.{self._parts[0]}" if len(self._parts) == 1 else self._name
            refuse(self._complaint.format(name), attribute=self._name, parts=self._parts)
        return self._opaque


class PinnedGenerator:
    """Keeps the given generator in an attribute, though `reset` may make a new one every time.

    One that has a seed or other methods takes its place, and is then part of the state.
    """

    def __init__(self, name: str, source: Source) -> None:
        self._name, self._source = name, source

    def __get__(self, owner: Any, cls: type | None = None) -> Any:
        return self._source.given if owner is None else vars(owner).get(self._name, self._source.given)

    def __set__(self, owner: Any, generator: Any) -> None:
        is_alike = type(generator) is StandIn and generator.api is Api.GENERATOR
        is_alike = is_alike and (Api.GENERATOR, generator.key) not in self._source.seeded
        if generator is None or generator is self._source.given or is_alike:
            vars(owner).pop(self._name, None)
        else:
            vars(owner)[self._name] = generator
