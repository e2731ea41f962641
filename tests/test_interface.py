"""What users may rely on. Adding to it means updating `interface.txt`; nothing in that file may ever go or change."""

import dataclasses
import inspect
import json
import os
from pathlib import Path

import gymnasium

import ssg_env
from ssg_env import agents, solvers
from ssg_env.agents.registry import AGENTS
from ssg_scripts.main import application, run

PINNED = Path(__file__).with_name("interface.txt")
MADE_BY_THE_LIBRARY = (ssg_env.Game, ssg_env.Strategy, ssg_env.Shield)
THRESHOLD = '<<1>> P>0.1 [ F "target" ]'


def signature(function):
    parameters = [item.replace(annotation=item.empty) for item in inspect.signature(function).parameters.values()]
    return str(inspect.Signature([item for item in parameters if item.name != "self"]))


def members(name, kind):
    if dataclasses.is_dataclass(kind):
        yield from (f"{name}.{field.name}" for field in dataclasses.fields(kind) if not field.name.startswith("_"))
    elif kind not in MADE_BY_THE_LIBRARY and not issubclass(kind, Exception):
        yield f"{name}{signature(kind.__init__)}"
    own = {key for base in kind.__mro__ if base.__module__.startswith("ssg_env") for key in vars(base)}
    for key in sorted(key for key in own if not key.startswith("_")):
        value = getattr(kind, key)
        yield f"{name}.{key}{signature(value) if inspect.isfunction(value) else ''}"


def python_names():
    for package in (ssg_env, solvers, agents):
        for key in sorted({*package.__all__, *getattr(package, "_LAZY", ())}):
            name, value = f"{package.__name__.rpartition('.')[2]}.{key}", getattr(package, key)
            yield name if inspect.isclass(value) else f"{name}{signature(value)}"
            yield from members(name, value) if inspect.isclass(value) else ()
    yield from (f"gymnasium id {id}" for id in gymnasium.registry if id.startswith("ssg/"))
    for name in AGENTS:
        yield f"agent {name}"
        yield from (f"agent {name} setting {key}" for key in agents.make(name, ssg_env.load("figure1")).all_settings())


def flags():
    for name, command in application().commands.items():
        yield from (f"ssg {name} {option}" for parameter in command.params for option in parameter.opts)


def keys(value, path):
    if isinstance(value, list) and value:
        yield from keys(value[0], f"{path}[]")
    elif isinstance(value, dict) and not path.endswith(("constants", "state", "start")):
        for key, inner in value.items():
            yield f"{path}.{key}"
            yield from keys(inner, f"{path}.{key}")


def json_keys(capsys):
    Path("questions").write_text(THRESHOLD)
    for arguments in (
        ["games"],
        ["info", "figure3"],
        ["solve", "figure3", "-p", THRESHOLD, "--method", "exact", "--certificate", "proof"],
        ["solve", "figure3", "--method", "vi"],
        ["solve", "figure3", "--props", "questions", "--all"],
        ["check", "figure3", "proof", "-p", THRESHOLD],
        ["certify", "figure3", "random", "--player", "min", "--exact", "--max-regret", "1"],
        ["shield", "figure3", "--max-regret", "0.1"],
        ["play", "figure1", "greedy"],
        ["train", "figure3", "--agent", "brtdp", "--out", "run"],
        ["compare", "figure3", "--agents", "random", "--seeds", "1", "--out", "study"],
        ["export", "figure3", "game.json"],
    ):
        assert run([*arguments, "--json"]) == 0
        yield from keys(json.loads(capsys.readouterr().out), f"ssg {arguments[0]} --json ")


def test_the_public_interface_is_the_pinned_one(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lines = list(dict.fromkeys([*python_names(), *flags(), *json_keys(capsys)]))
    if os.environ.get("SSG_PIN_INTERFACE"):
        PINNED.write_text("\n".join(lines) + "\n")
    assert lines == PINNED.read_text().splitlines(), "for an addition, run this once with SSG_PIN_INTERFACE=1"
