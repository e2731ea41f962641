"""All the code and data that a game can reach from some of its methods, found by following names.

A name that is read anywhere is taken to be read on every object, so this errs on the side of too much. Data is *inside*
if the game's own objects hold it, and *outside* if a global, a class or a method's closure or defaults do.
"""

import builtins
import collections
import contextlib
import functools
import importlib.util
import re
import sys
import types
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from ssg_env.simulators.analysis.bytecode import uses
from ssg_env.simulators.errors import is_library
from ssg_env.simulators.rng.global_rng import is_global
from ssg_env.simulators.snapshot import object_types
from ssg_env.simulators.snapshot.attribute_guards import can_be_tally
from ssg_env.simulators.snapshot.change_tracking import namespace
from ssg_env.simulators.snapshot.object_types import (
    ABSENT,
    Atom,
    Chance,
    Closure,
    Instance,
    Uncopyable,
    is_library_module,
    kind_of,
)
from ssg_env.simulators.snapshot.plain_tables import mutable_parts
from ssg_env.simulators.snapshot.serialization import Serializer

# With these, code can read an attribute that it does not name.
_REFLECTION = frozenset({"getattr", "vars", "eval", "exec", "attrgetter", "methodcaller", "globals"})
_REFLECTING_ATTRIBUTES = frozenset({"__dict__", "__getattribute__", "attrgetter", "methodcaller"})
_FRAMEWORKS = ("gymnasium.core", "gym.core", "pettingzoo.utils.env", "pettingzoo.utils.wrappers.base")
_NEVER_PLAYED = frozenset({"__init__", "__new__", "__del__", "__getstate__", "__setstate__", "render", "close"})
_RECORDS = frozenset({"spec", "_cached_spec", "_saved_kwargs", "_np_random_seed", "metadata"})  # Gymnasium's own.
_CACHE = re.compile("cache|memo(?!r)", re.IGNORECASE)
_LRU_CACHE = type(functools.cache(abs))
_CLASS_MACHINERY = re.compile(r"__\w+__|_abc_impl|_is_protocol")


class Found(NamedTuple):
    value: Any
    label: str  # The name that leads to it.


class Namespace(NamedTuple):
    """Attributes that are followed as their names turn out to be read."""

    owner: Any
    label: str
    is_outside: bool
    followed: set[str]


def is_framework(thing: Any) -> bool:
    return getattr(thing, "__module__", None) in _FRAMEWORKS


class ReachableCode:
    """What can be reached from the attributes `names` of the objects `roots`, and from `functions`.

    Attributes:
        reads, tallies, stores: The attribute names that this code reads, only adds to, and assigns.
        is_reflective: The code may read any attribute at all.
        outside: By id, the objects outside that can change.
        variables: For the globals of a module, by id, those and the names that are read in them.
    """

    def __init__(
        self, roots: Sequence[Any], names: Iterable[str], functions: Iterable[Any] = (), roots_outside: bool = False
    ) -> None:
        self.reads, self.tallies, self.stores = set(names), set[str](), set[str]()
        self.generators: list[Any] = []
        self.assigns: set[str] = set()
        self.caches: list[Any] = []  # Functions under `functools.lru_cache`.
        self.is_reflective = False
        self.functions: dict[types.CodeType, types.FunctionType] = {}
        self.libraries: set[str] = set()
        self.outside: dict[int, Found] = {}
        self.variables: dict[int, tuple[dict[str, Any], set[str]]] = {}
        self.spaces: list[Namespace] = []
        self.captured: list[Found] = []  # The cells and defaults of functions outside.
        self.way_back: str | None = None  # A name outside that leads to one of the roots.
        self._roots = {id(root) for root in roots}
        self._root_classes = {base for root in roots for base in type(root).__mro__}
        self._seen: dict[tuple[int, bool], Any] = {}
        self._in_tables: set[int] = set()  # The lists and dicts of tables, which hold no code and are not visited.
        self._queue = collections.deque((root, "self", roots_outside) for root in roots)
        self._queue.extend((function, "state", True) for function in functions)
        while self._queue:
            while self._queue:
                self._visit(*self._queue.popleft())
            for space in self.spaces:
                self._follow(space)
            if not self._queue:
                self._follow_aliases()

    def _follow_aliases(self) -> None:
        """A list that is only added to under one name is read if another name leads to it."""
        for space in (space for space in self.spaces if not space.is_outside):
            held = namespace(space.owner)
            for name in self.tallies.intersection(held) - self.reads:
                is_seen = (id(held[name]), False) in self._seen or id(held[name]) in self._in_tables
                if kind_of(held[name]).is_mutable and is_seen:
                    self.reads.add(name)
                    self._follow(space)

    def is_read(self, name: str) -> bool:
        return name in self.reads or (self.is_reflective and name not in _RECORDS)

    def is_used(self, name: str) -> bool:
        return self.is_read(name) or name in self.tallies

    def _is_read_in(self, space: Namespace, name: str) -> bool:
        """Reflection is not taken to go through an installed package, or all of that would be reached."""
        is_installed = isinstance(space.owner, dict) and "-packages" in str(space.owner.get("__file__"))
        return name in self.reads if is_installed else self.is_read(name)

    def largest_number(self, most: float) -> float:
        """Among the constants of the code and the attributes that it never assigns, up to `most`. A limit is one."""
        codes, numbers = list(self.functions), list[Any]()
        for code in codes:
            codes += [inner for inner in code.co_consts if isinstance(inner, types.CodeType)]
            numbers += code.co_consts
        held = [(namespace(space.owner), space.followed) for space in self.spaces] + list(self.variables.values())
        numbers += [own.get(name) for own, names in held for name in names - self.stores]
        sizes = [len(item) if isinstance(item, list | tuple | dict) else item for item in numbers]
        return max((abs(size) for size in sizes if type(size) is int and abs(size) <= most), default=0)

    def readers(self, name: str) -> list[types.FunctionType]:
        return [function for code, function in self.functions.items() if name in uses(code).reads]

    def watched(self, space: Namespace) -> list[str]:
        """The names of a space that are read, among those that it has or that may be assigned to it."""
        held = namespace(space.owner)
        names = [name for name in {*held, *self.stores} if isinstance(name, str) and self._is_read_in(space, name)]
        names = [name for name in names if not _is_cache(name, held.get(name))]
        return sorted(name for name in names if not _CLASS_MACHINERY.fullmatch(name))

    def _visit(self, value: Any, label: str, is_outside: bool) -> None:
        if type(value) in (int, float, str, bool, type(None)) or (id(value), is_outside) in self._seen:
            return
        if is_outside and id(value) in self._roots and (id(value), False) in self._seen:
            self.way_back = self.way_back or label
            return
        self._seen[id(value), is_outside] = value
        kind = kind_of(value)
        if str(getattr(value if kind is Atom else type(value), "__module__", None)).partition(".")[0] == "torch":
            self.libraries.add("torch")
        if isinstance(value, types.FunctionType):
            self._visit_function(value, is_outside or kind is not Closure)
        elif isinstance(value, type):
            self._visit_class(value)
        elif isinstance(value, types.ModuleType):
            self._visit_module(value)
        elif isinstance(value, property | functools.cached_property | staticmethod | classmethod):
            inner = (getattr(value, name, None) for name in ("fget", "fset", "fdel", "func", "__func__"))
            self._queue.extend((function, label, True) for function in inner)
        elif kind is Atom:
            self.caches += [value] if type(value) is _LRU_CACHE else []
            self._queue.extend((getattr(value, name, None), label, True) for name in ("__class__", "__wrapped__"))
        elif not isinstance(value, types.MemberDescriptorType | types.GetSetDescriptorType) and not is_global(value):
            self._visit_data(value, kind, label, is_outside)

    def _visit_data(self, value: Any, kind: type[object_types.Kind], label: str, is_outside: bool) -> None:
        if kind is Chance:
            self.generators.append(value)
        if type(value).__module__.startswith("ssg_env.") and kind is Instance and id(value) not in self._roots:
            return  # A game or an oracle, which a policy may well mention.
        is_users = kind is Instance and not is_library_module(sys.modules.get(type(value).__module__))
        if is_outside and (kind.is_mutable or kind in (Chance, object_types.Reduced)):
            self.outside[id(value)] = Found(value, label)
        self._queue.append((type(value), label, True))
        if not is_outside and (table := mutable_parts(value)):
            self._in_tables |= table
            return
        if is_users:
            self.spaces.append(Namespace(value, label, is_outside, set()))
        elif kind is not Chance:
            try:
                parts = kind.split(value)[1]
                if kind in (object_types.Set, object_types.FrozenSet):
                    parts = Serializer({}).in_order(parts)
            except Uncopyable:
                return
            if kind is object_types.Reduced:  # Its parts may be made for the occasion, so only code is taken from them.
                is_outside = False
            self._queue.extend((part, label, is_outside) for part in parts)

    def _visit_class(self, cls: type) -> None:
        self._queue.extend((base, base.__name__, True) for base in cls.__bases__)
        if not is_library_module(sys.modules.get(cls.__module__)):
            self.spaces.append(Namespace(cls, cls.__name__, True, set()))

    def _visit_module(self, module: types.ModuleType) -> None:
        if is_library_module(module):
            self.libraries.add(module.__name__.partition(".")[0])
        else:
            self.spaces.append(Namespace(vars(module), module.__name__, True, set()))

    def _follow(self, space: Namespace) -> None:
        held = namespace(space.owner)
        for name in sorted(name for name in held if isinstance(name, str) and name not in space.followed):
            value = held[name]
            is_code = hasattr(type(value), "__get__") and isinstance(space.owner, type)
            if name in self.tallies and not is_code and not can_be_tally(value):
                self.reads.add(name)
            if self._is_called(space.owner, name) if is_code else self._is_data_read(space, name, value):
                space.followed.add(name)
                self._queue.append((value, f"{space.label}.{name}", space.is_outside))

    def _is_data_read(self, space: Namespace, name: str, value: Any) -> bool:
        is_exempt = _CLASS_MACHINERY.fullmatch(name) or (space.is_outside and _is_cache(name, value))
        return self._is_read_in(space, name) and not is_exempt

    def _is_called(self, cls: type, name: str) -> bool:
        if cls in self._root_classes and name in _NEVER_PLAYED:
            return name in self.reads
        if name.startswith("__") and name.endswith("__"):
            return not is_framework(cls)
        is_named = name in self.reads or name in self.tallies or name in self.stores
        return is_named or (self.is_read(name) and not is_framework(cls))

    def _visit_function(self, function: types.FunctionType, is_outside: bool) -> None:
        code = function.__code__
        cells = dict(zip(code.co_freevars, function.__closure__ or (), strict=True))
        if is_library(code.co_filename):  # A decorator, perhaps, around the user's code.
            inner = [part for cell in cells.values() for part in object_types.Cell.split(cell)[1]]
            inner = [part for part in inner if isinstance(part, types.FunctionType) or not is_outside]
            self._queue.extend((part, code.co_name, is_outside) for part in inner)
            return
        self.functions[code] = function
        used = uses(code)
        self._note_names(function)
        for name in sorted(used.variables | used.tallied_variables):
            held = (
                object_types.Cell.split(cells[name])[1] if name in cells else [function.__globals__.get(name, ABSENT)]
            )
            value = held[0] if held else ABSENT
            if (name not in used.variables and can_be_tally(value)) or (is_outside and _is_cache(name, value)):
                continue
            if name == "__class__":
                continue
            if name in cells:
                self._capture(cells[name], name, is_outside)
            elif value is not ABSENT or name not in vars(builtins):
                self.variables.setdefault(id(function.__globals__), (function.__globals__, set()))[1].add(name)
                self._queue.append((None if value is ABSENT else value, name, True))
        for defaults in (function.__defaults__, function.__kwdefaults__):
            if defaults and not is_framework(function):
                self._capture(defaults, f"a default of {code.co_name}", is_outside)
        for name, members, level in sorted(used.imports, key=repr):
            self.libraries |= {"torch"} & {name.partition(".")[0]}  # Perhaps not yet imported.
            self._queue.extend((module, name, True) for module in _imported(function, name, members, level))
        self.spaces.append(Namespace(vars(function), code.co_name, is_outside, set()))

    def _capture(self, value: Any, label: str, is_outside: bool) -> None:
        self._queue.append((value, label, is_outside))
        if is_outside:
            self.captured.append(Found(value, label))

    def _note_names(self, function: types.FunctionType) -> None:
        used = uses(function.__code__)
        reads = set(used.reads)
        if "human" in reads:  # Rendering for people is switched off.
            reads.discard("render")
        if function.__name__ == "__init__":
            reads.discard("__init__")
        self.reads |= reads
        self.tallies |= used.tallies
        self.stores |= used.stores
        self.assigns |= used.assigns
        if not is_framework(function) and (used.variables & _REFLECTION or reads & _REFLECTING_ATTRIBUTES):
            self.is_reflective = True


def _imported(function: types.FunctionType, name: str, members: tuple[str, ...] | None, level: int) -> list[Any]:
    """The modules of an import in a function. Those that may hold state or generators are imported now."""
    package = name.partition(".")[0]
    with contextlib.suppress(Exception):  # If that line is ever run, it fails again.
        spec = None if level else importlib.util.find_spec(package)
        is_users = (
            spec and spec.has_location and "-packages" not in str(spec.origin) and not is_library(str(spec.origin))
        )
        if level or is_users or package in ("scipy", "numpy"):
            return [__import__(name, function.__globals__, None, members or (), level), sys.modules.get(name)]
    return [sys.modules.get(name), sys.modules.get(package)]


def _is_cache(name: str, value: Any) -> bool:
    return isinstance(value, dict) and bool(_CACHE.search(name))
