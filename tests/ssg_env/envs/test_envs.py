"""The environments: the libraries' own checkers, and sampled play against the oracle."""

import pickle
import subprocess
import sys
import warnings
from fractions import Fraction

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from pettingzoo.test import api_test, seed_test
from stable_baselines3.common.env_checker import check_env as sb3_check_env

import ssg_env
from ssg_env import agents, solvers
from ssg_env.game import space_of
from ssg_env.policies.actions import ActionIndex

RELAY = """smg
player runner [dash], [rest] endplayer
player rival rival endplayer
module rival
  x : [0..4];
  [] x=0 -> (x'=1);
  [] x=0 -> 0.5:(x'=0) + 0.3:(x'=1) + 0.2:(x'=3);
  [dash] x=1 | x=2 -> 0.6:(x'=x+1) + 0.2:(x'=0) + 0.2:(x'=4);
  [rest] x=1 -> (x'=0);
endmodule
"""
PROPERTIES = {
    "opponent first": "<<runner>> Pmax=? [ F x=3 ]",
    "starts in the target": "<<runner>> Pmax=? [ F x=0 ]",
    "safety": "<<rival>> Pmax=? [ G x!=3 ]",
    "step bound": "<<runner>> Pmax=? [ F<=5 x=3 ]",
}
IDS = [id for id in gymnasium.registry if id.startswith("ssg/") and id != "ssg/Game-v0"]


@pytest.fixture(params=[*PROPERTIES, "pursuit"])
def game(request, write):
    if request.param == "pursuit":
        return ssg_env.load("pursuit", constants={"size": 3})
    return ssg_env.load(write(RELAY), PROPERTIES[request.param])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("observation", ["vector", "index"])
def test_gymnasiums_and_sb3s_checkers(game, observation):
    seats = [ssg_env.SeatEnv(game, player, observation=observation) for player in ("max", "min")]
    for env in (ssg_env.GameEnv(game, observation=observation), *seats):
        check_env(env)
        sb3_check_env(env)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("id", IDS)
def test_registered_ids(id):
    env = gymnasium.make(id)
    check_env(env.unwrapped)
    assert env.get_wrapper_attr("action_masks")().any()
    assert isinstance(gymnasium.make(id, player="both").unwrapped, ssg_env.GameEnv)
    for mode in ("vector_entry_point", "sync"):
        vector = gymnasium.wrappers.vector.RecordEpisodeStatistics(gymnasium.make_vec(id, 3, vectorization_mode=mode))
        vector.reset(seed=0)
        for _ in range(30):
            observations, *_, infos = vector.step(vector.action_space.sample())
            assert observations in vector.observation_space and infos["action_mask"].shape[0] == 3


def test_the_id_for_any_model(write):
    env = gymnasium.make("ssg/Game-v0", model=write(RELAY), property=PROPERTIES["safety"], render_mode="ansi")
    env.reset()
    assert env.render() == "(x=0)\nmax to move: rival, rival#2\n"


def test_ids_are_registered_in_either_order_and_heavy_libraries_stay_out():
    script = """import sys, ssg_env, solvers, agents
solvers.certify(game := ssg_env.load("figure1"), solvers.bvi(game).strategy("max"))
assert not {"torch", "matplotlib", "gymnasium", "ssg_env.simulators.base"} & sys.modules.keys()
import gymnasium
print(gymnasium.spec("ssg/Pig-v0").id)"""
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "ssg/Pig-v0\n"


def test_pettingzoos_checkers(game):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        # Advice on taste: our agents are "max" and "min", and a state may be all zeros.
        warnings.filterwarnings("ignore", "We recommend agents to be named|Observation numpy array is all zeros")
        api_test(ssg_env.AECGameEnv(game), num_cycles=100)
        seed_test(lambda: ssg_env.AECGameEnv(game))


def sample(policy, catalogue, states, random):
    """An action from a policy, for each state."""
    states = np.asarray(states, np.int32)
    indices, counts = catalogue.indices(states)
    rows = np.full((len(states), len(catalogue)), -np.inf)
    with np.errstate(divide="ignore"):
        rows[np.repeat(np.arange(len(states)), counts), indices] = np.log(policy.probabilities(states))
    return (rows + random.gumbel(size=rows.shape)).argmax(axis=1)


def single_returns(env, act, episodes):
    env.reset(seed=1)
    for _ in range(episodes):
        env.reset()
        is_over = False
        while not is_over:
            _, reward, terminated, truncated, _ = env.step(act([env.state])[0])
            is_over = terminated or truncated
        yield reward


def aec_returns(env, act, episodes):
    for episode in range(episodes):
        env.reset(seed=episode)
        for agent in env.agent_iter():
            _, reward, terminated, truncated, _ = env.last()
            if (terminated or truncated) and agent == "max":
                yield reward
            env.step(None if terminated or truncated else act([env._env.state])[0])


def batch_returns(env, act):
    """The first episode of each copy, so that short episodes are not favoured."""
    is_sb3 = isinstance(env, agents.SB3VecEnv)
    (env.seed(1), env.reset()) if is_sb3 else env.reset(seed=1)
    returns = np.full(env.num_envs, np.nan)
    while np.isnan(returns).any():
        _, rewards, *ends, _ = env.step(act(env._batch.copies["state"]))
        returns = np.where(np.isnan(returns) & np.any(ends, axis=0), rewards, returns)
    return returns


def test_sampled_win_rates_agree_with_the_oracle(game):
    random, catalogue = np.random.default_rng(0), ActionIndex(game)
    policies = {"max": solvers.bvi(game).strategy("max"), "min": ssg_env.UniformPolicy(game)}
    expected = solvers.evaluate(game, policies["max"], policies["min"]).lower - space_of(game).objective.negated

    def act(states):
        is_max = space_of(game).graph.kind[states] == space_of(game).kind_of("max")
        return np.where(is_max, *(sample(policies[side], catalogue, states, random) for side in ("max", "min")))

    samples = {
        "both": list(single_returns(ssg_env.GameEnv(game), act, 400)),
        "seat": list(single_returns(ssg_env.SeatEnv(game, "max", policies["min"]), act, 400)),
        "other seat": -np.array(list(single_returns(ssg_env.SeatEnv(game, "min", policies["max"]), act, 400))),
        "aec": list(aec_returns(ssg_env.AECGameEnv(game), act, 400)),
        "vector": batch_returns(ssg_env.VectorSeatEnv(game, 8000, "max", [policies["min"]] * 2), act),
        "vector, both": batch_returns(ssg_env.VectorSeatEnv(game, 8000, "both"), act),
        "sb3": -batch_returns(agents.SB3VecEnv(game, 4000, "min", policies["max"]), act),
    }
    for name, returns in samples.items():
        assert abs(np.mean(returns) - expected) < 4 * 0.5 / len(returns) ** 0.5, name  # four standard deviations


def test_illegal_actions_are_replaced_flagged_or_refused():
    game = ssg_env.load("figure3")
    env = ssg_env.GameEnv(game)
    _, info = env.reset(seed=0)
    assert info["player"] == "min" and [env.action_names[a] for a in np.flatnonzero(info["action_mask"])] == ["a", "c"]
    assert env.step(env.action_names.index("f"))[4]["illegal_action"] and game.state(env.state)["state"] == "q"
    for action in (-1, 99, 0.5, None):
        with pytest.raises(ssg_env.InputError, match="an action is an index"):
            env.step(action)
    strict, vector = ssg_env.GameEnv(game, strict=True), ssg_env.VectorSeatEnv(game, 1, "both", strict=True)
    for env in (strict, vector):
        env.reset()
        with pytest.raises(ssg_env.InputError, match="f is illegal"):
            env.step(np.array([5]))
    with pytest.raises(ssg_env.InputError, match="an action is an index"):
        vector.step([6])


def test_an_opponent_who_keeps_the_turn_truncates_and_can_be_replaced():
    builder = ssg_env.GameBuilder()
    builder.add("mine", "max", {"pass": "theirs"})
    builder.add("theirs", "min", {"stall": "theirs", "yield": "won"})
    builder.add("won")
    game = builder.build("mine", ["won"])
    staller = ssg_env.RulePolicy(game, lambda _: "stall")
    for env in (ssg_env.SeatEnv(game, opponent=staller), ssg_env.VectorSeatEnv(game, 1, opponent=staller)):
        env.reset(seed=0)
        assert env.step(np.array([0]))[1:4] == (0, False, True)
        env.set_opponent(ssg_env.RulePolicy(game, lambda _: "yield"))
        env.reset()
        assert env.step(np.array([0]))[1:4] == (1, True, False)


def test_a_step_limit_truncates():
    env = agents.SB3VecEnv(ssg_env.load("figure2"), 1, max_steps=3)
    env.reset()
    infos = [env.step(np.array([1]))[3][0] for _ in range(3)]
    assert ["TimeLimit.truncated" in info for info in infos] == [False, False, True] and infos[2]["TimeLimit.truncated"]


def test_environments_pickle_in_mid_episode():
    game = ssg_env.load("pursuit")
    for env, action in (
        (ssg_env.SeatEnv(game), 2),
        (ssg_env.GameEnv(game), 2),
        (ssg_env.VectorSeatEnv(game, 4), [2] * 4),
    ):
        env.reset(seed=3)
        env.step(action)
        copy = pickle.loads(pickle.dumps(env))
        assert all((copy.step(action)[0] == env.step(action)[0]).all() for _ in range(20))


def test_indices_and_actions_do_not_depend_on_what_was_explored():
    fresh, searched = ssg_env.load("pursuit"), ssg_env.load("pursuit")
    solvers.brtdp(searched, seed=0, max_states=300)
    envs = [ssg_env.SeatEnv(game, observation="index") for game in (fresh, searched)]
    plays = [[env.reset(seed=0)[0], *(env.step(2)[0] for _ in range(5))] for env in envs]
    assert plays[0] == plays[1] and envs[0].action_names == ["north", "east", "south", "west", "wait"]


def test_a_game_too_large_to_build_has_environments():
    game = ssg_env.load("pursuit", constants={"size": 1000})
    env = ssg_env.VectorSeatEnv(game, 64, render_mode="rgb_array")
    env.reset(seed=0)
    for _ in range(50):
        env.step(env.action_space.sample())
    assert 0 < game.explored < 10_000 and env.render()[0].shape == (768, 768, 3)


def test_toy_text_environments():
    assert solvers.exact(ssg_env.from_gymnasium(gymnasium.make("FrozenLake-v1"))).exact == Fraction(14, 17)
    for name in ("Taxi", "CliffWalking"):
        original = gymnasium.make(next(id for id in gymnasium.registry if id.startswith(f"{name}-")))
        game = ssg_env.from_gymnasium(original)
        env = ssg_env.GameEnv(game, observation="index")
        assert (env.observation_space, env.action_space) == (original.observation_space, original.action_space)
        assert (
            solvers.bvi(game).lower == 1
            and solvers.certify(game, ssg_env.RulePolicy(game, lambda _: 0)).regret.lower == 1
        )
    with pytest.raises(ssg_env.InputError, match="table"):
        ssg_env.from_gymnasium(gymnasium.make("CartPole-v1"))
