"""Games that are given state by state: the kernel against plain evaluation, and both against the first release."""

import itertools
import json
import pickle
import random
import warnings
from fractions import Fraction
from pathlib import Path

import gymnasium
import pytest

import ssg_env
from ssg_env import solvers
from ssg_env.formats.explicit import columns
from ssg_env.game import space_of
from ssg_env.model.fingerprint import fingerprint
from ssg_env.reference.registry import plain_form
from ssg_env.sources.table.source import TableSource

STORED = Path(__file__).parents[2] / "stored" / "v1"
WEIGHTS = [["1"], ["0.5", "1/2"], ["0.1", "0.2", "0.7"], ["0", "1"], ["0.3333333333333333"] * 3, ["1.0E-3", "0.999"]]
PROPERTIES = [
    '<<1>> Pmax=? [ F "a" ]',
    '<<1>> Pmin=? [ !"b" U<=3 "a" & x>0 ]',
    '<<2>> Pmax=? [ G<=2 !"deadlock" | "init" ]',
]


def random_files(write, seed):
    """An explicit game rich in repeated choices, repeated successors, zeros and deadlocks."""
    chance, rows, choices = random.Random(seed), [], 0
    for state in range(6):
        player, listed = chance.randrange(2), []
        for _ in range(chance.randrange(4)):
            listed.append((chance.choice("ab "), [(chance.randrange(6), p) for p in chance.choice(WEIGHTS)]))
        listed += [(name, branches[::-1]) for name, branches in listed if chance.random() < 0.3]
        choices += len(listed)
        for number, (name, branches) in enumerate(listed):
            rows += [f"{state}:{player} {number} {to} {p} {name}".rstrip() + "\n" for to, p in branches]
    write('0="init" 1="a" 2="b"\n0: 0\n1: 2\n3: 0 2\n4: 1\n5: 1 2\n', "g.lab")
    write("(x,y)\n" + "".join(f"{s}:({2 - s // 2},{('false', 'true')[s % 2]})\n" for s in range(6)), "g.sta")
    return write(f"6:2 {choices} {len(rows)}\n{''.join(rows)}", "g.tra")


def listed(game):
    game.build()
    return [
        (dict(game.state(state)), game.player(state), name, game.successors(state, choice))
        for state in range(game.num_states)
        for choice, name in enumerate(game.choices(state))
    ]


@pytest.mark.parametrize("seed", range(40))
def test_the_kernel_agrees_with_plain_evaluation(write, seed):
    for property, initial in zip(PROPERTIES, ("min", "max", "uniform"), strict=True):
        game = ssg_env.load(random_files(write, seed), property, initial=initial)
        space = space_of(game)
        plain = plain_form(space.problem)
        game.build()
        for state in range(game.num_states):
            values = space.valuation(state)
            if plain.is_target(values) or not plain.is_allowed(values):
                assert game.player(state) is None
                continue
            player, choices = plain.expand(values)
            assert (game.player(state) == space.maximizer) == (player in space.objective.maximizers)
            assert game.choices(state) == [choice.name for choice in choices]
            for number, choice in enumerate(choices):
                found = [(space.valuation(to), p) for to, p in game.successors(state, number).items()]
                assert found == [(to, float(p)) for to, p in choice.successors.items()]


def games_with_digests(write):
    for seed, initial in enumerate(("min", "max", "uniform")):
        yield ssg_env.load(random_files(write, seed), PROPERTIES[seed], initial=initial)
    yield ssg_env.load(STORED / "game.json")
    yield ssg_env.load(STORED / "game.tra", '<<1>> Pmax=? [ F "target" ]')
    yield ssg_env.from_gymnasium(gymnasium.make("FrozenLake-v1"))
    builder = ssg_env.GameBuilder()
    builder.add("start", "min", {"b": {"won": 0.1, "start": Fraction(9, 10)}, "a": "other"})
    builder.add("other", "max", {"a": {"won": "1/3", "start": "2/3", "other": 0}})
    builder.add("won")
    yield builder.build("start", ["won"], labels={"none": []}, property='Pmax=? [ !"none" U "deadlock" ]')


def test_the_fingerprints_are_those_that_the_release_stored_in_run_folders(write):
    assert [fingerprint(space_of(game).problem) for game in games_with_digests(write)] == [
        "b399f197de70ee796ec2a648b7b0677a",
        "0afe2251366a185d87f02fe7e05919a4",
        "46eab28988f38ddd8d63dac5e467458a",
        "b9759d9fd2288e7d2b58e0f023718a08",
        "04d297fade835e213a93c55a46c3a12b",
        "eb775f721171d204e04cc6eb28dd0d38",
        "dcb238611d72052a822558608cecbd28",
    ]


def test_only_equal_choices_merge(write):
    bets = [{"won": "1/3", "lost": "2/3"}, {"lost": "4/6", "won": "2/6"}, {"won": 1 / 3, "lost": "2/3"}]
    states = {"start": {"player": "max", "actions": {"bet": bets, "other": bets[0]}}, "won": {}, "lost": {}}
    document = {"format": "ssg-game", "version": 1, "initial": "start", "labels": {"target": "won"}, "states": states}
    assert ssg_env.load(write(json.dumps(document))).choices(0) == ["bet", "bet", "other"]


def test_a_float_is_read_as_its_decimal_also_beside_the_fraction_that_equals_it():
    builder = ssg_env.GameBuilder()
    builder.add("start", "max", {"a": {"won": Fraction(0.1), "lost": "0.9"}, "b": {"won": 0.1, "lost": "0.9"}})
    builder.add("won")
    builder.add("lost")
    assert solvers.exact(builder.build("start", "won", property='Pmin=? [ F "target" ]')).exact == Fraction(1, 10)


def test_a_bad_sum_waits_until_its_state_is_reached(write):
    write('0="init" 1="goal"\n0: 0\n2: 1\n', "g.lab")
    path = write("4 5\n0 1 1\n1 2 0.333333\n1 3 0.666666\n2 2 0.5\n3 3 0.999999\n", "g.tra")
    game = ssg_env.load(path, 'P=? [ F "goal" ]')
    with warnings.catch_warnings(action="error"):
        assert game.successors(0, 0) == {1: 1.0}
    with pytest.warns(ssg_env.ModelWarning, match="g.tra:3:1") as caught:
        assert solvers.exact(game).exact == Fraction(1, 3)
    assert len(caught) == 1
    with pytest.warns(ssg_env.ModelWarning), pytest.raises(ssg_env.InputError, match=r"5:1: .* 0.5, .*\(state=2\)"):
        ssg_env.load(path, "P=? [ F false ]").build()


def test_a_property_that_fails_names_the_state(write):
    write('0="init"\n2: 0\n', "g.lab")
    game = ssg_env.load(write("3 2\n2 1 1\n1 0 1\n", "g.tra"), "P=? [ F mod(1, state) = 5 ]")
    with pytest.raises(ssg_env.InputError, match=r"divisor above 0, in state \(state=0\)"):
        game.build()


@pytest.mark.parametrize(
    "labels", ['0="init" 1="deadlock"\n0: 0\n', '0="init" 1="deadlock"\n0: 0\n1: 1\n', '0="init"\n0: 0']
)
def test_a_state_without_choices_is_a_deadlock_whatever_the_labels_say(write, tmp_path, labels):
    write(labels, "g.lab")
    game = ssg_env.load(write("3 2\n0 1 0.25\n0 2 0.75\n", "g.tra"), 'P=? [ F "deadlock" ]')
    assert solvers.exact(game).exact == 1
    for name in ("copy.json", "copy.tra"):
        ssg_env.export(game, tmp_path / name)
        assert solvers.exact(ssg_env.load(tmp_path / name, 'P=? [ F "deadlock" ]')).exact == 1


def test_untidy_rows_in_some_blocks_of_a_file_change_nothing(write, monkeypatch):
    path = Path(random_files(write, 1))
    tidy = listed(ssg_env.load(path, PROPERTIES[0], initial="min"))
    monkeypatch.setattr(columns, "_BLOCK", 30)
    for file in map(path.with_suffix, (".tra", ".lab", ".sta")):
        changes = itertools.cycle([str, str, str, lambda line: f"# \u00e9\n\n  {line}\t".replace(",", " , ")])
        file.write_text("\n".join(next(changes)(line) for line in file.read_text().splitlines()), encoding="utf-8")
    assert listed(ssg_env.load(path, PROPERTIES[0], initial="min")) == tidy


def test_a_deep_chain_takes_few_calls_and_a_horizon_does_not_copy_it(write, monkeypatch):
    write('0="init" 1="end"\n0: 0\n50000: 1\n', "g.lab")
    path = write("50001 50000\n" + "".join(f"{state} {state + 1} 1\n" for state in range(50_000)), "g.tra")
    calls, expand = [], TableSource.expand
    monkeypatch.setattr(TableSource, "expand", lambda *arguments: calls.append(1) or expand(*arguments))
    game = ssg_env.load(path, 'P=? [ F<=60000 "end" ]')
    assert game.build() and game.num_states == 50_001 and len(calls) < 500
    assert space_of(game).model.table is space_of(game).problem.original.table


def test_a_game_that_is_explored_in_part_survives_pickling(write):
    game = ssg_env.load(random_files(write, 3), PROPERTIES[2], initial="uniform")
    assert not game.build(max_states=2)
    assert listed(pickle.loads(pickle.dumps(game))) == listed(game)


def test_brtdp_expands_a_table_inside_its_kernel():
    solution = solvers.brtdp(ssg_env.load(STORED / "game.json"))
    assert solution.converged and solution.lower <= Fraction(43, 70) <= solution.upper
