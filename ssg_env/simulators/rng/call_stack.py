"""Naming the point that a run has reached at a draw, by its call stack.

Two runs go on alike from two draws if the code positions, the local variables that are still needed, and the game's
state are equal, and so are the values that the interpreter holds in the midst of a statement. Those cannot be seen.
They follow from the draws that the statement has made so far, which therefore are part of the name.
"""

import collections
import dis
import functools
import inspect
import itertools
import sys
from collections.abc import Hashable, Iterator
from types import CodeType, FrameType
from typing import Any, NamedTuple

from ssg_env.simulators.errors import Line, is_library

_NO_FALL_THROUGH = ("RETURN_VALUE", "RETURN_CONST", "RAISE_VARARGS", "RERAISE", "JUMP_FORWARD", "JUMP_BACKWARD")
_REDUCTIONS = frozenset(
    (
        "sum",
        "mean",
        "max",
        "min",
        "any",
        "all",
        "count",
        "count_nonzero",
        "bincount",
        "sorted",
        "sort",
        "Counter",
        "len",
    )
)


class Stack(NamedTuple):
    frames: list[FrameType]  # From the outermost.
    offsets: list[int]
    array: object  # That the draw belongs to.

    @property
    def line(self) -> Line | None:
        own = [frame for frame in self.frames if not is_library(frame.f_code.co_filename)]
        return (own[-1].f_code.co_filename, own[-1].f_lineno) if own else None


class _Facts(NamedTuple):
    live: dict[int, tuple[str, ...]]  # By offset: the variables that may still be read, and those of `for` loops.
    counters: frozenset[str]  # Variables that are only counted up and compared, and unread ones of `for` loops.
    statement: dict[int, int]  # By offset: a number that changes where a statement may end.
    collecting: frozenset[int]  # The offsets within comprehensions.


def current_stack(outermost: FrameType, array: object) -> Stack:
    """The frames below `outermost`, without this one and its caller."""
    frames, frame = [], sys._getframe(2)
    while frame is not outermost and frame.f_back:
        frames.append(frame)
        frame = frame.f_back
    frames.reverse()
    return Stack(frames, [frame.f_lasti for frame in frames], array)


def _with_work_left(stack: Stack) -> Iterator[tuple[FrameType, int]]:
    """Without the frames of a function that has called itself as its last act, which is a loop."""
    for frame, offset, callee in zip(stack.frames, stack.offsets, [*stack.frames[1:], None], strict=True):
        if callee is None or callee.f_code is not frame.f_code or not _is_last_call(frame.f_code, offset):
            yield frame, offset


@functools.lru_cache(maxsize=1024)
def _is_last_call(code: CodeType, offset: int) -> bool:
    after = [step.opname for step in dis.get_instructions(code) if step.offset > offset][:3]
    return (
        after[:1] == ["RETURN_VALUE"]
        or after[:2] == ["POP_TOP", "RETURN_CONST"]
        or after == ["POP_TOP", "LOAD_CONST", "RETURN_VALUE"]
    )


def positions(stack: Stack) -> Hashable:
    return tuple((frame.f_code, offset) for frame, offset in _with_work_left(stack))


def variables(stack: Stack) -> tuple[list[Any], list[Any]]:
    """The values of the local variables in the user's code: the counters, and the others."""
    counters, others = list[Any](), list[Any]()
    for frame, offset in _with_work_left(stack):
        if not is_library(frame.f_code.co_filename):
            facts, held = _facts(frame.f_code), frame.f_locals
            for name in facts.live[offset]:
                value = held.get(name)
                (counters if name in facts.counters and type(value) in (int, type(None)) else others).append(value)
    return counters, others


def may_reduce(stack: Stack) -> bool:
    """Whether the draws of the running statement go only to functions such as `sum`, which ignore their order."""
    own = [pair for pair in zip(stack.frames, stack.offsets, strict=True) if not is_library(pair[0].f_code.co_filename)]
    return any(_is_reduced(frame.f_code, offset) for frame, offset in own[-3:])


@functools.lru_cache(maxsize=1024)
def _is_reduced(code: CodeType, offset: int) -> bool:
    number, statements = _facts(code).statement, collections.defaultdict(list)
    for step in dis.get_instructions(code):
        statements[number[step.offset]].append(step)

    def reductions(steps: list[dis.Instruction]) -> int:
        return sum(
            step.opname.startswith("LOAD") and type(step.argval) is str and step.argval in _REDUCTIONS for step in steps
        )

    if reductions(statements[number[offset]]):
        return True
    stored = [name for step in statements[number[offset] + 1][:1] for verb, name in _accesses(step) if verb == "STORE"]
    return bool(stored) and all(
        sum(("LOAD", stored[0]) in _accesses(step) for step in steps) <= reductions(steps)
        for steps in statements.values()
    )


def unfinished(before: Stack, now: Stack) -> tuple[int, bool]:
    """Compare the stack with that of the draw before.

    Gives how many frames are still in the same call as then, and whether the next one is still in the same statement.
    """
    common = sum(
        1 for _ in itertools.takewhile(lambda pair: pair[0] is pair[1], zip(before.frames, now.frames, strict=False))
    )
    if not common:
        return 0, False
    at, code = common - 1, now.frames[common - 1].f_code
    if is_library(code.co_filename) or code.co_flags & inspect.CO_GENERATOR:
        return at, True
    facts, old, new = _facts(code), before.offsets[at], now.offsets[at]
    if old in facts.collecting and new in facts.collecting:
        return at, True
    if old == new:
        return at, now.array is not None and now.array is before.array
    return at, old < new and facts.statement[old] == facts.statement[new]


@functools.lru_cache(maxsize=1024)
def _facts(code: CodeType) -> _Facts:
    steps = list(dis.get_instructions(code))
    targets = _loop_variables(steps)
    always = {*code.co_cellvars, *code.co_freevars, *targets}
    if {"locals", "vars", "eval", "exec"} & set(code.co_names):
        always |= set(code.co_varnames)
    collecting, numbers, count = _comprehensions(steps), [], 0
    for step in steps:
        count += (step.opname.startswith("STORE_") or step.opname == "POP_TOP") and step.offset not in collecting
        numbers.append(count)
    # What a statement has loaded may wait on the interpreter's stack, and what a loop runs over does so until its end.
    loaded: dict[int, set[str]] = {number: set() for number in numbers}
    so_far, idle = [], _idle_offsets(code, steps)
    for step, number in zip(steps, numbers, strict=True):
        if step.offset in idle:  # As after the condition of a loop.
            loaded[number].clear()
        loaded[number].update(name for verb, name in _accesses(step) if verb == "LOAD")
        always |= loaded[number] if step.opname == "GET_ITER" else set()
        so_far.append(frozenset(loaded[number]))
    live, statement = {}, {}
    ends = [*(step.offset for step in steps[1:]), len(code.co_code)]
    for step, end, number, held, needed in zip(steps, ends, numbers, so_far, _liveness(code, steps), strict=True):
        for offset in range(step.offset, end, 2):  # A running frame may point into an instruction's cache.
            live[offset], statement[offset] = tuple(sorted(needed | always | held)), number
    return _Facts(live, _counters(steps, targets), statement, collecting)


def _idle_offsets(code: CodeType, steps: list[dis.Instruction]) -> set[int]:
    """Where the interpreter's stack surely holds nothing but the iterators of `for` loops."""
    if code.co_flags & inspect.CO_GENERATOR:
        return set()
    depths = {steps[0].offset: 0}
    for step, following in itertools.pairwise(steps):
        if (depth := depths.get(step.offset)) is None:
            continue
        if step.opcode in dis.hasjrel:
            depths.setdefault(step.argval, depth + dis.stack_effect(step.opcode, step.arg, jump=True))
        if not step.opname.startswith(_NO_FALL_THROUGH):
            depths.setdefault(following.offset, depth + dis.stack_effect(step.opcode, step.arg, jump=False))
    loops = [range(step.offset, step.argval) for step in steps if step.opname == "FOR_ITER"]
    tests = (following.offset for step, following in itertools.pairwise(steps) if step.opname.startswith("POP_JUMP"))
    return {offset for offset in tests if depths.get(offset) == sum(offset in loop for loop in loops)}


def _comprehensions(steps: list[dis.Instruction]) -> frozenset[int]:
    found = set[int]()
    for step in steps:
        if step.opname in ("LIST_APPEND", "SET_ADD", "MAP_ADD"):
            loops = [loop for loop in steps if loop.opname == "FOR_ITER" and loop.offset < step.offset < loop.argval]
            found.update(*(range(loop.offset, loop.argval) for loop in loops[-max(step.argval - 1, 1) :]))
    return frozenset(found)


def _accesses(step: dis.Instruction) -> list[tuple[str, str]]:
    """What an instruction does to local variables, in order: "LOAD", "STORE" or "DELETE", and the name."""
    if "FAST" not in step.opname:
        return []
    verbs = [word for word in step.opname.split("_") if word in ("LOAD", "STORE", "DELETE")]
    return list(zip(verbs, step.argval if isinstance(step.argval, tuple) else (step.argval,), strict=False))


def _loop_variables(steps: list[dis.Instruction]) -> set[str]:
    """They show how far a `for` loop has come."""
    found = set()
    for at, step in enumerate(steps):
        if step.opname == "FOR_ITER":
            heads = itertools.takewhile(lambda item: item.opname.startswith(("STORE", "UNPACK")), steps[at + 1 :])
            found |= {name for item in heads for verb, name in _accesses(item) if verb == "STORE"}
    return found


def _counters(steps: list[dis.Instruction], loop_variables: set[str]) -> frozenset[str]:
    counted, used = set(loop_variables), set()
    for at, step in enumerate(steps):
        following = steps[at + 1 : at + 4]
        for name in (name for verb, name in _accesses(step) if verb == "LOAD"):
            is_counted = len(following) == 3 and following[1].argrepr in ("+=", "-=") and following[0].argval == 1
            if is_counted and ("STORE", name) in _accesses(following[2]):
                counted.add(name)
            elif "COMPARE_OP" not in (item.opname for item in following):
                used.add(name)
    return frozenset(counted - used)


def _liveness(code: CodeType, steps: list[dis.Instruction]) -> list[frozenset[str]]:
    """For each instruction: the variables that may be read from there on before they are assigned."""
    number = {step.offset: at for at, step in enumerate(steps)}
    handlers = dis.Bytecode(code).exception_entries  # type: ignore[attr-defined]
    successors = []
    for at, step in enumerate(steps):
        onward = [] if step.opname.startswith(_NO_FALL_THROUGH) or at + 1 == len(steps) else [at + 1]
        onward += [number[step.argval]] if step.opcode in dis.hasjrel or step.opcode in dis.hasjabs else []
        successors.append(onward + [number[item.target] for item in handlers if item.start <= step.offset < item.end])
    live, has_changed = [frozenset[str]()] * len(steps), True
    while has_changed:
        has_changed = False
        for at in reversed(range(len(steps))):
            needed = frozenset[str]().union(*(live[successor] for successor in successors[at]))
            for verb, name in reversed(_accesses(steps[at])):
                needed = needed - {name} if verb == "STORE" else needed | {name}
            has_changed, live[at] = has_changed or needed != live[at], needed
    return live
