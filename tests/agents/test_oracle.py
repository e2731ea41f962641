"""The oracle in a training loop of one's own."""

import time

import gymnasium
import numpy as np
import pytest
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import ssg_env
from ssg_env import agents, solvers
from ssg_env.runtime.progress_line import showing_progress
from tests.support.python_games import Race, corridor

GOOD = [0, 3, 3, 3, 0, 0, 2, 0, 3, 1, 0, 0, 0, 2, 1, 0]


def backward_induction(env, steps, discount=1.0):
    table, values = env.unwrapped.P, np.zeros(env.observation_space.n)
    for _ in range(steps):
        rows = [table[cell].values() for cell in sorted(table)]
        q = np.array(
            [[sum(p * (r + discount * values[to] * (not end)) for p, to, r, end in o) for o in row] for row in rows]
        )
        values = q.max(axis=1)
    return q


def test_q_values_are_those_of_the_environments_table():
    env = gymnasium.make("FrozenLake-v1")
    timed, endless = agents.Oracle(env), agents.Oracle(env.unwrapped, discount=0.9)
    for oracle, steps_left, expected in (
        (timed, None, backward_induction(env, 100)),
        (timed, 3, backward_induction(env, 3)),
        (timed, 1, backward_induction(env, 1)),
        (endless, None, backward_induction(env, 300, 0.9)),
    ):
        assert np.array([oracle.q_values(cell, steps_left) for cell in range(16)]) == pytest.approx(expected, abs=1e-6)
    assert timed.value.lower == pytest.approx(0.744190287829, abs=1e-6)
    for oracle, arguments, match in (
        (timed, (16,), "observation space"),
        (timed, (0, 101), "at most"),
        (endless, (0, 5), "no time limit"),
    ):
        with pytest.raises(ssg_env.InputError, match=match):
            oracle.q_values(*arguments)


def test_q_values_of_hidden_states_unmet_observations_and_illegal_actions():
    merged = gymnasium.wrappers.TransformObservation(
        corridor(), lambda place: min(place, 2), gymnasium.spaces.Discrete(9)
    )
    oracle = agents.Oracle(merged)
    with pytest.warns(ssg_env.ModelWarning, match="2 states of different values"):
        middle = oracle.q_values(2)
    assert middle == pytest.approx(sum(map(agents.Oracle(corridor()).q_values, (2, 3))) / 2)
    assert np.isfinite(oracle.q_values(1)).all() and np.isnan(oracle.q_values(8)).all()
    P, R = np.ones((1, 2, 1)), np.array([[-np.inf, 1.0]])
    for terms, value in (({"discount": 0.5}, 2), ({"horizon": 4}, 4)):
        assert agents.Oracle(ssg_env.from_arrays(P, R, **terms)).q_values(0) == pytest.approx([-np.inf, value], 1e-5)


def test_q_values_in_a_game_of_two():
    env = ssg_env.SeatEnv(ssg_env.load("pig", constants={"goal": 6}))
    oracle = agents.Oracle(env)
    assert oracle.q_values(env.reset(seed=0)[0]).max() == pytest.approx(oracle.value.lower, abs=1e-5)


@pytest.mark.parametrize("form", ["table", "function", "rule", "batches"])
def test_the_best_policy_is_kept_as_it_was_and_every_verdict_is_logged(form, tmp_path):
    oracle, table = agents.Oracle("FrozenLake-v1", tmp_path), np.zeros(16, int)
    policy = {
        "table": table,
        "function": lambda cell: table[cell],
        "rule": ssg_env.RulePolicy(oracle.game, lambda state: table[state["observation"]]),
        "batches": ssg_env.ObservationPolicy(oracle.game, lambda cells, masks: table[cells]),
    }[form]
    reports = []
    for step, actions in ((0, 1), (50, GOOD), (70, 2)):
        table[:] = actions
        reports.append(oracle.certify(policy, step))
    assert (oracle.best_step, oracle.best_report, oracle.report) == (50, *reports[1:])
    assert solvers.certify(oracle.game, oracle.best_policy).guarantee.lower == pytest.approx(reports[1].guarantee.lower)
    log = EventAccumulator(str(tmp_path)).Reload()
    assert sorted(log.Tags()["scalars"]) == ["certified/guarantee", "certified/regret", "certified/value"]
    points = log.Scalars("certified/regret")
    assert [point.step for point in points] == [0, 50, 70]
    assert [point.value for point in points] == pytest.approx([report.regret.upper for report in reports], abs=1e-6)


def test_what_an_oracle_cannot_take():
    pig = ssg_env.load("pig", constants={"goal": 6})
    for arguments, options, match in (
        ((pig,), {"discount": 0.9}, "a game already"),
        ((Race(),), {"player": "first"}, "unknown player"),
        ((gymnasium.wrappers.FlattenObservation(ssg_env.SeatEnv(pig)),), {}, "FlattenObservation"),
    ):
        with pytest.raises(ssg_env.InputError, match=match):
            agents.Oracle(*arguments, **options)


def test_only_long_work_shows_progress(capsys, monkeypatch):
    with showing_progress(lambda: "Deriving"):
        pass
    assert capsys.readouterr().err == ""
    monkeypatch.setattr("ssg_env.runtime.progress_line._QUIET_SECONDS", 0)
    asked = []
    with showing_progress(lambda: asked.append(1) or "Deriving"):
        while not asked:
            time.sleep(0.001)
    assert capsys.readouterr().err.startswith("ssg: Deriving, ")
