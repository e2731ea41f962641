"""`help()` on a public name tells what a user needs: each argument, the result, the errors, and a true example."""

import ast
import dataclasses
import doctest
import inspect
import re
import textwrap

import pytest

import ssg_env
from ssg_env import agents, solvers

MADE_BY_THE_LIBRARY = (ssg_env.Game, ssg_env.Strategy, ssg_env.Shield)
NEED_AN_EXAMPLE = [
    *(f"ssg_env.{name}" for name in ssg_env.__all__ if name.startswith("from_")),
    *(f"ssg_env.{name}" for name in ("load", "export", "GameBuilder", "GameEnv", "SeatEnv", "Rules")),
    *(f"solvers.{name}" for name in ("bvi", "brtdp", "exact", "certify", "evaluate", "shield")),
    *(f"agents.{name}" for name in ("train", "compare", "make", "CertifyCallback")),
]


def public_objects():
    for package in (ssg_env, solvers, agents):
        for key in sorted({*package.__all__, *getattr(package, "_LAZY", ())}):
            name, value = f"{package.__name__.rpartition('.')[2]}.{key}", getattr(package, key)
            yield name, value
            ours = [base for base in getattr(value, "__mro__", ()) if base.__module__.startswith("ssg_env")]
            for member in sorted({member for base in ours for member in vars(base) if not member.startswith("_")}):
                found = inspect.getattr_static(value, member)
                if inspect.isroutine(found) or isinstance(found, property):
                    yield f"{name}.{member}", getattr(value, member)


PUBLIC = dict(public_objects())


def docstring(name):
    """A method may inherit one, but only from a class of ours: another library's says nothing of our arguments."""
    value, (owner, _, member) = PUBLIC[name], name.rpartition(".")
    if owner not in PUBLIC:
        return inspect.cleandoc(value.__doc__ or "")
    ours = (base for base in PUBLIC[owner].__mro__ if base.__module__.startswith("ssg_env") and member in vars(base))
    return inspect.cleandoc(next(filter(None, (getattr(base, member).__doc__ for base in ours)), ""))


def section(text, title):
    found = re.search(rf"^{title}:\n((?:(?: .*)?\n)*)", text + "\n", re.MULTILINE)
    return found[1].rstrip() if found else ""


def entries(text, title):
    """The names in a section that have a description."""
    return re.findall(r"^    \*{0,2}(\w+)(?: \(.*?\))?:\s+\S", section(text, title), re.MULTILINE)


def raises_itself(function):
    """Whether its own body raises one of the library's errors. Those of what it calls cannot be told."""
    tree = ast.parse(textwrap.dedent(inspect.getsource(function)))
    raised = (ast.unparse(node.exc) for node in ast.walk(tree) if isinstance(node, ast.Raise) and node.exc)
    return any(not text.startswith("NotImplementedError") for text in raised)


def faults_of_call(text, function, has_result):
    signature = inspect.signature(function)
    arguments = [name for name in signature.parameters if name != "self"]
    if sorted(entries(text, "Args")) != sorted(arguments):
        yield f"Args must have one entry each for {arguments}, and has {entries(text, 'Args')}"
    if has_result and signature.return_annotation not in (None, "None") and not section(text, "(?:Returns|Yields)"):
        yield "no Returns"
    if raises_itself(function) and not section(text, "Raises"):
        yield "no Raises"


def faults(name):
    value, text = PUBLIC[name], docstring(name)
    if not text or text.startswith(f"{getattr(value, '__name__', '')}("):  # A dataclass makes one up.
        yield "no docstring"
    elif dataclasses.is_dataclass(value):
        fields = {field.name for field in dataclasses.fields(value) if not field.name.startswith("_")}
        if missing := fields - {*entries(text, "Attributes"), *entries(text, "Args")}:
            yield f"Attributes lacks {sorted(missing)}"
    elif inspect.isclass(value):
        if value not in MADE_BY_THE_LIBRARY and inspect.isfunction(value.__init__):
            yield from faults_of_call(
                f"{text}\n\n{inspect.cleandoc(value.__init__.__doc__ or '')}", value.__init__, False
            )
    elif inspect.isfunction(value) or inspect.ismethod(value):
        yield from faults_of_call(text, value, True)
    if name in NEED_AN_EXAMPLE and ">>>" not in section(text, "Examples?"):
        yield "no Example"


def test_every_public_name_is_documented():
    assert set(NEED_AN_EXAMPLE) <= PUBLIC.keys()
    found = [f"{name}: {fault}" for name in PUBLIC for fault in faults(name)]
    assert not found, "\n".join(found)


@pytest.mark.parametrize("name", {text: name for name in PUBLIC if ">>>" in (text := docstring(name))}.values())
def test_the_example_is_true(name, tmp_path, monkeypatch):
    """It starts with no names defined, as a reader who pastes it does."""
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(docstring(name), {"__name__": "__main__"}, name, None, None)
    output = []
    result = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(example, out=output.append)
    assert not result.failed, "".join(output)
