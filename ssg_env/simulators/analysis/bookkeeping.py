"""Whether some attributes only keep books, told by following their values through the source code.

An expression is *tainted* if it mentions one of them. So is whatever it is assigned to, and whatever is changed under
a tainted condition. They only keep books if no taint gets into what `step` and `reset` give, other than `info`. Names
are followed, not objects, and whatever is not recognised counts as deciding something.
"""

import ast
import functools
import linecache
import re
import types
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field

from ssg_env.simulators.analysis.bytecode import uses

_TURNS = ("step", "reset")
_READ_IN_INFO = frozenset({"action_mask", "TimeLimit.truncated"})
_BUILTINS = frozenset(
    "abs all any bool dict enumerate float format frozenset int isinstance len list max min print range repr reversed "  # noqa: SIM905
    "round set sorted str sum tuple zip deepcopy".split()
)
_METHODS = frozenset(  # These change nothing.
    "astype copy count debug flatten format get index info item items join keys max mean min render round std sum "  # noqa: SIM905
    "tolist values warning".split()
)
_LIBRARIES = frozenset({"np", "numpy", "math", "time", "copy", "json", "statistics", "datetime"})
_CHANGING = frozenset({"random", "copyto", "put", "place", "putmask", "fill_diagonal", "at", "save", "savetxt", "dump"})
_BRANCHING = (ast.BoolOp, ast.IfExp, ast.ListComp, ast.SetComp, ast.DictComp, ast.GeneratorExp)


class _Decides(Exception):
    """Taint has got where it may matter."""


@dataclass(eq=False)
class _Function:
    name: str
    body: list[ast.stmt]
    parameters: set[str]
    variables: set[str]  # Its local ones.
    tainted: set[str] = field(default_factory=set)

    def nodes(self) -> Iterator[ast.AST]:
        return (node for statement in self.body for node in ast.walk(statement))


def only_books(codes: Iterable[types.CodeType], names: Collection[str], entries: Collection[str]) -> set[str] | None:
    """These names, with the attributes and globals that depend on them. None if any of those may decide something.

    Args:
        codes: All that a game can run.
        names: Attributes or globals.
        entries: The attributes and methods that are used from outside.
    """
    sources = {code: _function(code) for code in codes}
    flow = _Flow([function for function in sources.values() if function], names)
    try:
        flow.spread()
    except (_Decides, RecursionError):
        return None
    found = flow.names | flow.results
    is_implicit = any(name.startswith(("__", "<")) for name in flow.results)
    is_unseen = any(found & (uses(code).reads | uses(code).variables) for code, own in sources.items() if not own)
    is_info_read = flow.is_in_info and any(_READ_IN_INFO & uses(code).reads for code in sources)
    return None if is_implicit or is_unseen or is_info_read or not found.isdisjoint(entries) else flow.names


class _Flow:
    """Where taint has got to.

    Attributes:
        names: The tainted attributes and globals.
        results: The functions whose results are tainted.
    """

    def __init__(self, functions: list[_Function], names: Collection[str]) -> None:
        self._functions, self.names, self.results = functions, set(names), set[str]()
        self.is_in_info = False
        self._controlled: set[_Function] = set()  # Taint decides whether or with what they are run.

    def spread(self) -> None:
        size = None
        while size != (size := self._size()):
            for function in self._functions:
                self._block(function.body, function)
                if function in self._controlled:
                    self._effects(function.nodes(), function, with_variables=False)

    def _size(self) -> int:
        variables = sum(len(function.tainted) for function in self._functions)
        return len(self.names) + len(self.results) + len(self._controlled) + variables + self.is_in_info

    def _named(self, name: str) -> list[_Function]:
        return [function for function in self._functions if function.name == name]

    def _block(self, statements: list[ast.stmt], function: _Function) -> None:
        for statement in statements:
            self._statement(statement, function)

    def _statement(self, node: ast.stmt, function: _Function) -> None:
        match node:
            case ast.Return(value=ast.expr() as value) if function.name in _TURNS:
                self._outcome(value, function)
            case ast.Assign(targets=[ast.Tuple(elts=[_, *_, info])], value=ast.Call() as call) if _is_turn(call):
                self._outcome(call, function)
                if self.is_in_info:
                    self._store(info, function)
            case ast.Assign(targets=[ast.Tuple(elts=targets)], value=ast.Tuple(elts=values)) if len(targets) == len(
                values
            ):
                self._block([ast.Assign([one], own) for one, own in zip(targets, values, strict=True)], function)
            case ast.Expr(value=ast.Call() as call) if _is_turn(call):
                self._outcome(call, function)
            case ast.If() | ast.While() | ast.For() if not self._is_tainted(_head(node), function):
                self._block(node.body + node.orelse, function)
            case ast.Assign() | ast.AugAssign() | ast.AnnAssign() | ast.Expr() | ast.Return() | ast.Delete():
                if self._is_tainted(node, function):
                    self._effects((part for part in ast.walk(node) if not isinstance(part, ast.Call)), function)
                    self.results |= {function.name} if isinstance(node, ast.Return) else set()
            case _ if self._is_tainted(node, function):  # All within it depends on the taint.
                self._effects(ast.walk(node), function)
                if any(isinstance(part, ast.Return | ast.Break | ast.Continue) for part in ast.walk(node)):
                    self.results.add(function.name)
                    self._controlled.add(function)

    def _outcome(self, value: ast.expr, function: _Function) -> None:
        """What a `step` or a `reset` gives, or the call of one."""
        parts = [value]
        if isinstance(value, ast.Call) and _is_turn(value):
            parts = list(ast.iter_child_nodes(value))  # type: ignore[arg-type]
        elif isinstance(value, ast.Tuple) and _ends_with_info(value.elts, function.name):
            *parts, info = value.elts
            self.is_in_info |= self._is_tainted(info, function)
        if any(self._is_tainted(part, function) for part in parts):
            raise _Decides

    def _is_tainted(self, node: ast.AST, function: _Function) -> bool:
        """It also sees to the calls in it that get taint, or that are made only under a tainted condition."""
        is_tainted = bool([part for part in ast.iter_child_nodes(node) if self._is_tainted(part, function)])
        match node:
            case ast.Name(ctx=ast.Store()) | ast.Attribute(ctx=ast.Store()):
                return is_tainted
            case ast.Name(id=name) if name in function.variables:
                return name in function.tainted
            case ast.Name(id=name) | ast.Attribute(attr=name):
                return is_tainted or name in self.names or name in self.results
            case ast.Call(args=arguments, keywords=keywords):
                is_named = any(isinstance(part, ast.Constant) and part.value in self.names for part in arguments)
                is_given = is_named or any(self._is_tainted(part, function) for part in (*arguments, *keywords))
                if is_given or (is_tainted and _callee(node) not in self.results):
                    self._call(node, function)
                return is_tainted or is_named or (self.is_in_info and _is_turn(node))
        if is_tainted and isinstance(node, _BRANCHING):
            self._effects(ast.walk(node), function)
        elif is_tainted and isinstance(node, ast.NamedExpr):
            self._store(node.target, function)
        return is_tainted

    def _effects(self, nodes: Iterable[ast.AST], function: _Function, with_variables: bool = True) -> None:
        """Taint all that these change."""
        for node in nodes:
            if isinstance(
                node, ast.Raise | ast.Assert | ast.Yield | ast.YieldFrom | ast.FunctionDef | ast.Match | ast.With
            ):
                raise _Decides
            if isinstance(node, ast.Call):
                self._call(node, function)
            elif isinstance(node, ast.AugAssign):
                self._change(node.target, function, set())
            elif isinstance(getattr(node, "ctx", None), ast.Store | ast.Del) and (
                with_variables or getattr(node, "id", None) not in function.variables
            ):
                self._store(node, function)

    def _store(self, target: ast.AST, function: _Function) -> None:
        match target:
            case ast.Name(id=name):
                (function.tainted if name in function.variables else self.names).add(name)
            case ast.Attribute(attr=name):
                self.names.add(name)
                self._controlled.update(self._named(name))  # A property's setter.
            case ast.Subscript(value=container):
                self._change(container, function, set())
            case ast.Starred(value=inner):
                self._store(inner, function)

    def _call(self, call: ast.Call, function: _Function) -> None:
        name, path = _callee(call), ast.unparse(call.func).split(".")
        is_library = path[0] in _LIBRARIES and path[0] not in function.variables
        if name in _TURNS or any(item.arg == "out" for item in call.keywords) or (is_library and _CHANGING & {*path}):
            raise _Decides
        self._controlled.update(own := self._named(name))
        if is_library or (len(path) == 1 and (own or name in _BUILTINS)):
            return
        if not isinstance(call.func, ast.Attribute) or path[0] == "random":
            raise _Decides
        if name not in _METHODS and (not own or any(hasattr(cls, name) for cls in (list, set, dict))):
            self._change(call.func.value, function, set())

    def _change(self, node: ast.AST, function: _Function, seen: set[ast.AST]) -> None:
        """Taint an object that is changed in place, under all the names that it may have."""
        if node in seen:
            return
        seen.add(node)
        sources: Iterable[tuple[ast.AST, _Function]] = ()
        match node:
            case ast.Name(id=name) if name in function.parameters:
                raise _Decides
            case ast.Name(id=name) | ast.Attribute(attr=name):
                self._store(node, function)
                is_local = isinstance(node, ast.Name) and name in function.variables
                scopes = [function] if is_local else self._functions
                sources = [(value, own) for own in scopes for value in _assigned(own, name, type(node))]
            case ast.Call() if not _is_turn(node) and (own := self._named(_callee(node))):
                sources = [(part, each) for each in own for part in each.nodes() if isinstance(part, ast.Return)]
            case ast.Call(func=ast.Attribute(value=owner, attr="get" | "setdefault" | "values" | "ravel" | "reshape")):
                sources = [(owner, function)]
            case ast.Subscript(value=owner):
                sources = [(owner, function)]
            case ast.Return() | ast.BoolOp() | ast.IfExp() | ast.Tuple() | ast.Starred():
                sources = [(part, function) for part in ast.iter_child_nodes(node)]
        for source, scope in sources:
            self._change(source, scope, seen)


def _assigned(function: _Function, name: str, kind: type) -> Iterator[ast.AST]:
    """What a variable or an attribute may get its value from."""
    for node in function.nodes():
        if isinstance(node, ast.Assign | ast.AnnAssign | ast.NamedExpr | ast.For | ast.comprehension):
            value = node.iter if isinstance(node, ast.For | ast.comprehension) else node.value
            for target in node.targets if isinstance(node, ast.Assign) else [node.target]:
                parts = target.elts if isinstance(target, ast.Tuple) else [target]
                values = value.elts if isinstance(value, ast.Tuple) and len(value.elts) == len(parts) else None
                for at, part in enumerate(parts):
                    if value and type(part) is kind and getattr(part, "id", getattr(part, "attr", None)) == name:
                        yield values[at] if values else value


def _head(node: ast.If | ast.While | ast.For) -> ast.expr:
    return node.iter if isinstance(node, ast.For) else node.test


def _callee(call: ast.Call) -> str:
    return getattr(call.func, "attr", getattr(call.func, "id", ""))


def _is_turn(call: ast.Call) -> bool:
    return _callee(call) in _TURNS


def _ends_with_info(parts: list[ast.expr], method: str) -> bool:
    """The last of two or four values may also belong to the observation, or say that the episode is truncated."""
    is_info = bool(parts) and bool(re.search(r"^\{|^dict\(|info", ast.unparse(parts[-1]), re.IGNORECASE))
    return len(parts) == 2 and is_info if method == "reset" else len(parts) == 5 or (len(parts) == 4 and is_info)


def _function(code: types.CodeType) -> _Function | None:
    """None if its source cannot be found."""
    found = _definitions("".join(linecache.getlines(code.co_filename))).get((code.co_name, code.co_firstlineno))
    if not found:
        return None
    count = code.co_argcount + code.co_kwonlyargcount + (code.co_flags & 12).bit_count()  # With *args and **kwargs.
    body = [item for node in found for item in (node.body if isinstance(node.body, list) else [ast.Return(node.body)])]
    inner = {part.id for node in found for part in ast.walk(node) if isinstance(part, ast.Name) and _is_stored(part)}
    outer = {name for node in found for part in ast.walk(node) if isinstance(part, ast.Global) for name in part.names}
    variables = {*code.co_varnames, *code.co_cellvars, *inner} - outer - set(code.co_freevars)
    return _Function(code.co_name, body, set(code.co_varnames[:count]), variables)


def _is_stored(name: ast.Name) -> bool:
    return isinstance(name.ctx, ast.Store)


@functools.lru_cache(maxsize=32)
def _definitions(source: str) -> dict[tuple[str, int], list[ast.FunctionDef | ast.Lambda]]:
    """By name and first line. Several lambdas may share one."""
    found: dict[tuple[str, int], list[ast.FunctionDef | ast.Lambda]] = {}
    try:
        tree = ast.parse(source)
    except SyntaxError:
        return found
    for node in ast.walk(tree):
        if isinstance(node, ast.FunctionDef | ast.Lambda):
            first = min(part.lineno for part in (node, *getattr(node, "decorator_list", ())))
            found.setdefault((getattr(node, "name", "<lambda>"), first), []).append(node)
    return found
