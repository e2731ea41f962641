"""What a function's bytecode shows about the names that it uses. Whatever is not recognised counts as reading."""

import dis
import functools
import itertools
import types
from collections.abc import Iterator
from typing import Any, NamedTuple

_SKIPPED = frozenset({"EXTENDED_ARG", "NOP", "RESUME", "PRECALL", "PUSH_NULL", "NOT_TAKEN", "COPY_FREE_VARS"})
_SAME = {
    **dict.fromkeys(("LOAD_METHOD", "LOAD_SUPER_ATTR", "IMPORT_FROM"), "LOAD_ATTR"),
    **dict.fromkeys(("LOAD_FAST_BORROW", "LOAD_FAST_CHECK"), "LOAD_FAST"),
    "LOAD_SMALL_INT": "LOAD_CONST",
    "LOAD_NAME": "LOAD_GLOBAL",
    "DELETE_ATTR": "STORE_ATTR",
}
_SIMPLE = ("LOAD_CONST", "LOAD_FAST")


class Instruction(NamedTuple):
    operation: str
    argument: Any


class Uses(NamedTuple):
    """The names that a function and those inside it use. A *tally* only adds to a name: `n += 1`, `log.append(x)`."""

    reads: frozenset[str]  # Attributes, and texts, which could name one.
    tallies: frozenset[str]
    stores: frozenset[str]
    assigns: frozenset[str]  # The stores that do not end a tally.
    variables: frozenset[str]  # Globals and the variables of enclosing functions that are read.
    tallied_variables: frozenset[str]
    imports: frozenset[tuple[str, tuple[str, ...] | None, int]]  # Each has a module, the names from it, and a level.


def _steps(code: types.CodeType) -> Iterator[Instruction]:
    for instruction in dis.get_instructions(code):
        name, argument = instruction.opname, instruction.argval
        if name.count("FAST") == 2:  # Two instructions in one.
            first, second = name.replace("_BORROW", "").split("_FAST_")
            yield from (Instruction(f"{first}_FAST", argument[0]), Instruction(second, argument[1]))
        elif name not in _SKIPPED:
            yield Instruction(_SAME.get(name, name), instruction.argrepr if name == "BINARY_OP" else argument)


def _is_tally(steps: list[Instruction], at: int) -> bool:
    load, after = steps[at], steps[at + 1 : at + 4]
    operations = [step.operation for step in after]
    store = Instruction(load.operation.replace("LOAD", "STORE"), load.argument)
    if after[:1] in ([("LOAD_ATTR", "append")], [("LOAD_ATTR", "add")]):
        return True
    if operations[:1] and operations[0] in _SIMPLE and after[1:] == [("COPY", 2), ("COPY", 2)]:
        return True
    if load.operation == "LOAD_ATTR":
        return steps[at - 1] == ("COPY", 1) and store in steps[at:]
    return operations[:1] == ["LOAD_CONST"] and after[1:] == [("BINARY_OP", "+="), store]


def _is_named_getattr(steps: list[Instruction], at: int) -> bool:
    """Whether this begins `getattr(a.b, "name")` or `getattr(a.b, "name", 0)`, which is as good as `a.b.name`."""
    if steps[at] != ("LOAD_GLOBAL", "getattr"):
        return False
    rest = itertools.dropwhile(lambda operation: operation == "LOAD_ATTR", (step.operation for step in steps[at + 2 :]))
    arguments = list(itertools.islice(rest, 3))
    is_constant = arguments[:2] == ["LOAD_CONST", "CALL"] or arguments == ["LOAD_CONST", "LOAD_CONST", "CALL"]
    return is_constant and steps[at + 1].operation == "LOAD_FAST"


def _texts(constant: Any) -> Iterator[str]:
    if isinstance(constant, str):
        yield constant
    elif isinstance(constant, tuple | frozenset):
        for item in constant:
            yield from _texts(item)


@functools.lru_cache(maxsize=4096)
def uses(code: types.CodeType) -> Uses:
    found: dict[str, set[Any]] = {field: set() for field in Uses._fields}
    steps = list(_steps(code))
    for at, (operation, argument) in enumerate(steps):
        if operation == "LOAD_ATTR":
            found["tallies" if _is_tally(steps, at) else "reads"].add(argument)
        elif operation in ("LOAD_GLOBAL", "LOAD_DEREF") and not _is_named_getattr(steps, at):
            found["tallied_variables" if _is_tally(steps, at) else "variables"].add(argument)
        elif operation == "STORE_ATTR":
            found["stores"].add(argument)
        elif operation == "IMPORT_NAME":
            found["imports"].add((argument, steps[at - 1].argument, steps[at - 2].argument))
        elif operation == "LOAD_CONST":
            found["reads"].update(_texts(argument))
        if operation == "STORE_ATTR" and not (steps[at - 2].operation == "BINARY_OP" and steps[at - 1] == ("SWAP", 2)):
            found["assigns"].add(argument)
    for inner in code.co_consts:
        if isinstance(inner, types.CodeType):
            for field, names in uses(inner)._asdict().items():
                found[field] |= names
    return Uses(**{field: frozenset(names) for field, names in found.items()})


def passes_on_truncation(code: types.CodeType) -> bool:
    """Whether a wrapper's `step` takes one step of the environment, and does nothing with `truncated` but return it."""
    steps = list(_steps(code))
    operations = [step.operation for step in steps]
    is_nested = any(isinstance(inner, types.CodeType) and "step" in uses(inner).reads for inner in code.co_consts)
    if steps.count(Instruction("LOAD_ATTR", "step")) != 1 or is_nested or "reset" in uses(code).reads:
        return False
    start = steps.index(Instruction("LOAD_ATTR", "step"))
    is_on_wrapped = steps[start - 2 : start] == [("LOAD_FAST", code.co_varnames[0]), ("LOAD_ATTR", "env")]
    calls, inner_calls = [at for at in range(start, len(steps)) if operations[at] == "CALL"], _calls_in_arguments(code)
    if inner_calls is None or not (is_on_wrapped or ("LOAD_GLOBAL", "super") in steps[max(start - 4, 0) : start]):
        return False
    call = calls[inner_calls]
    if "RETURN_VALUE" in operations[:call] or "RETURN_CONST" in operations or _may_repeat(code):
        return False
    if operations[call + 1 :] == ["RETURN_VALUE"]:
        return True
    if steps[call + 1 : call + 2] != [("UNPACK_SEQUENCE", 5)] or set(operations[call + 2 : call + 7]) != {"STORE_FAST"}:
        return False
    name = steps[call + 5].argument
    mentions = [at for at, step in enumerate(steps) if "FAST" in step.operation and step.argument == name]
    returns = [at for at, operation in enumerate(operations) if operation == "RETURN_VALUE"]
    return mentions == [call + 5, *(at - 3 for at in returns)] and all(
        operations[at - 3] == "LOAD_FAST" and operations[at - 2] in _SIMPLE and steps[at - 1] == ("BUILD_TUPLE", 5)
        for at in returns
    )


def passes_on_ending(code: types.CodeType) -> bool:
    """Whether a wrapper's `step` surely ends the episode when what it wraps does. It may read the two flags."""
    steps = list(_steps(code))
    returns = [at for at, step in enumerate(steps) if step.operation.startswith("RETURN")]
    unpackings = [at for at, step in enumerate(steps) if step == ("UNPACK_SEQUENCE", 5)]
    if len(unpackings) != 1:
        return not unpackings and passes_on_truncation(code)
    flags = steps[unpackings[0] + 3 : unpackings[0] + 5]
    loads = [Instruction("LOAD_FAST", flag.argument) for flag in flags]
    return all(steps.count(flag) == 1 for flag in flags) and all(steps[at - 4 : at - 2] == loads for at in returns)


def _calls_in_arguments(code: types.CodeType) -> int | None:
    """How many calls come between looking up `step` and calling it. None unless that is a plain call."""
    instructions = itertools.dropwhile(lambda item: not _looks_up_step(item), dis.get_instructions(code))
    depth, calls = 1, 0
    for item in itertools.islice(instructions, 1, None):
        depth += dis.stack_effect(item.opcode, item.arg)
        if depth <= 0 or "JUMP" in item.opname:
            return calls if item.opname == "CALL" else None
        calls += item.opname == "CALL"
    return None


def _looks_up_step(instruction: dis.Instruction) -> bool:
    return instruction.argval == "step" and _SAME.get(instruction.opname, instruction.opname) == "LOAD_ATTR"


def _may_repeat(code: types.CodeType) -> bool:
    """Whether a jump goes back over the call of `step`. One that skips it would leave `truncated` without a value."""
    instructions = list(dis.get_instructions(code))
    call = next(item.offset for item in instructions if _looks_up_step(item))
    return any("BACKWARD" in item.opname and item.argval <= call < item.offset for item in instructions)
