"""Reading games that are given state by state.

As a program, `python -m benchmarks.tables GOAL|FILE` builds Pig, or reads the file, and prints what that took.
"""

import itertools
import json
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import ssg_env
from benchmarks.harness import Bench, table, timed

_PROPERTY = '<<1>> Pmax=? [ F "target" ]'

State = tuple[int, int, int, int]  # Who moves, that player's score, the other's, and the turn's points.


def tables(bench: Bench) -> str:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        _write_explicit(Path(folder), 100)
        _write_json(Path(folder, "pig.json"), 50)
        ways = {
            "`GameBuilder`, Pig to 50": "50",
            "`GameBuilder`, Pig to 100": "100",
            "JSON, Pig to 50": f"{folder}/pig.json",
            "`.tra`, `.lab` and `.sta`, Pig to 100": f"{folder}/pig.tra",
        }
        for name, what in ways.items():
            (run,) = bench.race([sys.executable, "-m", "benchmarks.tables", what])
            rows.append([name, *run.output.values(), round(run.megabytes)])
    return table(["game", "reachable states", "to a `Game`, s", "expanding it, s", "MB"], rows)


def _pig(goal: int) -> Iterator[tuple[State, dict[str, dict[State, int]]]]:
    """Each state that is not final, with its actions' successors in sixths."""
    for mover in (0, 1):
        for own in range(goal):
            for other in range(goal):
                for points in range(goal - own):
                    roll = {(1 - mover, other, own, 0): 1}
                    for face in range(2, 7):
                        to = (mover, own, other, points + face) if own + points + face < goal else (mover, goal, 0, 0)
                        roll[to] = roll.get(to, 0) + 1
                    yield (mover, own, other, points), {"roll": roll, "hold": {(1 - mover, other, own + points, 0): 6}}


def _named(goal: int) -> Iterator[tuple[str, dict[str, Any]]]:
    for mover in (0, 1):
        yield str((mover, goal, 0, 0)), {"values": {"mover": mover, "own": goal, "other": 0, "points": 0}}
    for state, actions in _pig(goal):
        moves = {name: {str(to): sixths / 6 for to, sixths in ends.items()} for name, ends in actions.items()}
        values = dict(zip(("mover", "own", "other", "points"), state, strict=True))
        yield str(state), {"player": ("max", "min")[state[0]], "actions": moves, "values": values}


def _built(goal: int) -> tuple[ssg_env.Game, float]:
    """The game, and the seconds spent in `add` and `build`, without those for working out the rules."""
    builder, states, seconds = ssg_env.GameBuilder("pig"), _named(goal), 0.0
    while batch := list(itertools.islice(states, 100)):
        started = time.perf_counter()
        for name, state in batch:
            builder.add(name, **state)
        seconds += time.perf_counter() - started
    started = time.perf_counter()
    return builder.build(str((0, 0, 0, 0)), [str((0, goal, 0, 0))]), seconds + time.perf_counter() - started


def _loaded(path: str) -> tuple[ssg_env.Game, float]:
    started = time.perf_counter()
    return ssg_env.load(path, _PROPERTY), time.perf_counter() - started


def _write_json(path: Path, goal: int) -> None:
    start = {"format": "ssg-game", "version": 1, "initial": str((0, 0, 0, 0))}
    path.write_text(json.dumps(start | {"labels": {"target": str((0, goal, 0, 0))}, "states": dict(_named(goal))}))


def _write_explicit(folder: Path, goal: int) -> None:
    states = [*(state for state, _ in _pig(goal)), (0, goal, 0, 0), (1, goal, 0, 0)]
    numbers = {state: number for number, state in enumerate(states)}
    rows = [
        f"{numbers[state]}:{state[0]} {choice} {numbers[to]} {sixths / 6} {name}\n"
        for state, actions in _pig(goal)
        for choice, (name, ends) in enumerate(actions.items())
        for to, sixths in ends.items()
    ]
    values = (f"{number}:({','.join(map(str, state))})\n" for state, number in numbers.items())
    (folder / "pig.tra").write_text(f"{len(states)}:2 {2 * (len(states) - 2)} {len(rows)}\n{''.join(rows)}")
    (folder / "pig.sta").write_text(f"(mover,own,other,points)\n{''.join(values)}")
    (folder / "pig.lab").write_text(f'0="init" 1="target"\n0: 0\n{len(states) - 2}: 1\n')


def main(what: str) -> None:
    _built(2)[0].build()  # Loads the kernels.
    game, reading = _built(int(what)) if what.isdigit() else _loaded(what)
    expanding = timed(game.build)
    print(json.dumps({"states": game.num_states, "reading": reading, "expanding": expanding}))


if __name__ == "__main__":
    main(sys.argv[1])
