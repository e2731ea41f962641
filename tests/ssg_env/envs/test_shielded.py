"""Environments, policies and files with a shield."""

import copy
import json
import pickle

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import ssg_env
from ssg_env import solvers
from ssg_env.game import space_of
from tests.support.paying import MARKET, built
from tests.support.python_games import Race, agrees

GAMES = {
    "pursuit": (lambda: ssg_env.load("pursuit", constants={"size": 3}), 0.05),
    "rewards": (lambda: built(MARKET), 1.0),
    "rules": (lambda: ssg_env.from_rules(Race()), 0.1),
}


@pytest.fixture(scope="module", params=GAMES)
def made(request):
    """A shield, and a function that gives its game anew, with nothing discovered."""
    fresh, max_regret = GAMES[request.param]
    shield = solvers.shield(fresh(), max_regret=max_regret)
    assert shield.share < 1
    return shield, fresh


def decisions(shield):
    game = shield.game
    return np.array([n for n in range(game.num_states) if game.player(n) == shield.player and len(game.choices(n)) > 1])


def last_shown(_, masks):
    return masks.shape[1] - 1 - masks[:, ::-1].argmax(axis=1)


def always_last(_, masks):
    return np.full(len(masks), masks.shape[1] - 1)


@pytest.mark.parametrize("act", [last_shown, always_last])
def test_the_oracle_certifies_what_environments_execute(made, act):
    shield, fresh = made
    game = fresh()
    policy = ssg_env.ObservationPolicy(game, act, shield=shield)
    expected = solvers.evaluate(game, policy, ssg_env.UniformPolicy(game))
    assert solvers.certify(game, policy, shield.player).regret.lower <= shield.max_regret
    applied, states = shield.apply(ssg_env.ObservationPolicy(shield.game, act)), decisions(shield)
    assert np.array_equal(applied.probabilities(states), policy.for_game(shield.game).probabilities(states))

    vector = ssg_env.VectorSeatEnv(fresh(), 2000, shield=shield)
    totals, goes_on = np.zeros(2000), np.ones(2000, bool)
    vector.reset(seed=0)
    while goes_on.any():
        _, rewards, terminated, truncated, _ = vector.step(act(None, vector.action_masks()))
        totals, goes_on = totals + rewards * goes_on, goes_on & ~terminated & ~truncated
    assert agrees(totals, expected)

    single, totals = ssg_env.SeatEnv(fresh(), shield=shield), np.zeros(400)
    for episode in range(400):
        single.reset(seed=episode)
        while True:
            _, reward, terminated, truncated, _ = single.step(act(None, single.action_masks()[None])[0])
            totals[episode] += reward
            if terminated or truncated:
                break
    assert agrees(totals, expected)


def test_masks_are_the_shields_and_a_forbidden_action_is_the_first_allowed(made):
    shield, _ = made
    game, forbidden = shield.game, 0
    env, strict = (ssg_env.GameEnv(game, shield=shield, strict=is_strict) for is_strict in (False, True))
    aec = ssg_env.AECGameEnv(game, shield=shield)
    aec.reset()
    assert aec.shield == shield and aec.infos[aec.agent_selection]["action_mask"].sum() == len(shield.choices(0))
    for state in decisions(shield).tolist():
        allowed, names = shield.choices(state), game.choices(state)
        for name in set(names) - set(allowed):
            for each in (env, strict):
                each.reset(seed=state)
                each.state = state
            assert [env.action_names[index] for index in np.flatnonzero(env.action_masks())] == allowed
            assert env.step(env.action_names.index(name))[4]["illegal_action"]
            assert env.state in game.successors(state, names.index(allowed[0]))
            with pytest.raises(ssg_env.InputError, match="illegal"):
                strict.step(env.action_names.index(name))
            forbidden += 1
    assert forbidden


def test_a_policy_changes_only_where_it_disobeys(made, tmp_path):
    shield, fresh = made
    game, states = shield.game, decisions(shield)
    counts = space_of(game).choices_of(states)[1]
    optimal = solvers.bvi(game, 1e-10, all_states=True).strategy()
    assert solvers.certify(game, shield.apply(optimal)).regret.upper < 1e-5
    table = ssg_env.Strategy(game, shield.player, np.arange(game.num_states // 2) % 2)
    rule = ssg_env.RulePolicy(game, lambda state: hash(state) % 2)
    for policy in (ssg_env.UniformPolicy(game), table, rule, ssg_env.ObservationPolicy(game, last_shown)):
        before, after = (np.split(p.probabilities(states), np.cumsum(counts)) for p in (policy, shield.apply(policy)))
        for state, old, new in zip(states, before, after, strict=False):
            is_allowed = np.isin(game.choices(state), shield.choices(state))
            assert not new[~is_allowed].any() and new.sum() == pytest.approx(1)
            assert old[~is_allowed].any() or new == pytest.approx(old)
        assert solvers.certify(fresh(), shield.apply(policy)).regret.lower <= shield.max_regret
    shield.apply(table).save(tmp_path / "obedient.json")
    stored = ssg_env.Strategy.load(tmp_path / "obedient.json", game)
    assert np.array_equal(stored.probabilities(states), shield.apply(table).probabilities(states))


def test_files_pickles_and_copies(made, tmp_path):
    shield, fresh = made
    shield.save(path := tmp_path / "shield.json.gz")
    loaded = ssg_env.Shield.load(path, fresh())
    assert loaded == shield and loaded.as_dict() == shield.as_dict()
    assert (
        loaded.game.explored == 0 or space_of(loaded.game).model.simulation
    )  # That of a derived game is proved again.
    env = ssg_env.SeatEnv(fresh(), shield=path)
    check_env(env, skip_render_check=True)
    for twin in (pickle.loads(pickle.dumps(env)), copy.deepcopy(env), gymnasium.make(env.spec).unwrapped):
        assert twin.shield == shield and twin.shield.game is twin.game
        assert np.array_equal(twin.reset(seed=1)[1]["action_mask"], env.reset(seed=1)[1]["action_mask"])


def test_a_shield_is_never_used_where_its_guarantee_is_false(tmp_path):
    game, path = ssg_env.load("pig", constants={"goal": 4}), tmp_path / "shield.json"
    (shield := solvers.shield(game, max_regret=0.01)).save(path)
    assert gymnasium.make_vec("ssg/Pig-v0", 2, constants={"goal": 4}, shield=shield).shield == shield
    with pytest.raises(ssg_env.InputError, match="another game, property or constants"):
        gymnasium.make("ssg/Pig-v0", constants={"goal": 5}, shield=shield)
    with pytest.raises(ssg_env.InputError, match="does nothing for 'min'"):
        ssg_env.VectorSeatEnv(game, 2, "min", shield=shield)
    with pytest.raises(ssg_env.InputError, match="cannot play 'max'"):
        shield.apply(solvers.bvi(game).strategy("min"))
    with pytest.raises(ssg_env.InputError, match="expected a shield"):
        ssg_env.SeatEnv(game, shield=0.01)
    document = json.loads(path.read_text())
    for change in ({"rows": document["rows"][1:]}, {"guarantee": [1, 1]}, {"player": "min"}):
        path.write_text(json.dumps(document | change))
        with pytest.raises(ssg_env.InputError, match="edited or damaged"):
            ssg_env.Shield.load(path, game)
