"""Agents and the callback on games in Python. What is certified is what the original environment pays."""

import gymnasium
import numpy as np
import pytest
from sb3_contrib import MaskablePPO
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecNormalize

import ssg_env
from ssg_env import agents, solvers
from tests.support.python_games import VIEWS, Race, agrees, corridor, returns

QUICK = {"n_steps": 256, "n_epochs": 2, "learning_rate": 3e-3, "seed": 0}


@pytest.fixture(autouse=True)
def few_steps_before_a_verdict(monkeypatch):
    monkeypatch.setattr("ssg_env.agents.sb3.env_check._STEPS_OTHERWISE", 300)


def remembered(model, prepare=lambda seen: seen):
    answers = {}

    def act(seen):
        if (key := repr(seen) if isinstance(seen, dict) else np.asarray(seen).tobytes()) not in answers:
            answers[key] = int(model.predict(prepare(seen), deterministic=True)[0])
        return answers[key]

    return act


@pytest.mark.parametrize("view", ["discrete", "box", "dict", "image"])
def test_the_callback_needs_nothing_else(view):
    oracle, policy = agents.CertifyCallback(), "MultiInputPolicy" if view == "dict" else "MlpPolicy"
    model = PPO(policy, corridor(view), **QUICK).learn(512, oracle)
    assert agrees(returns(corridor(view), remembered(model), 600), oracle.report.guarantee)
    game = ssg_env.from_env(corridor(view))
    model.env = None
    assert solvers.certify(game, agents.SB3Policy(game, model)).guarantee == oracle.report.guarantee


def test_an_id_is_enough_and_training_is_not_disturbed():
    oracle = agents.CertifyCallback(every=400)
    watched, alone = (PPO("MlpPolicy", "FrozenLake-v1", **QUICK).learn(768, each) for each in (oracle, None))
    assert np.array_equal(watched.policy.parameters_to_vector(), alone.policy.parameters_to_vector())
    assert oracle.report.value.lower == pytest.approx(0.744190287829, abs=1e-6)


def wrapped():
    env = gymnasium.wrappers.FlattenObservation(corridor("tuple"))
    env = gymnasium.wrappers.TransformAction(env, lambda action: 1 - action, env.action_space)
    return gymnasium.wrappers.TransformReward(env, lambda reward: 3 * reward)


@pytest.mark.parametrize("kind", [DummyVecEnv, SubprocVecEnv])
def test_wrappers_are_part_of_the_game(kind):
    env = VecNormalize(kind([wrapped] * 2, **({"start_method": "fork"} if kind is SubprocVecEnv else {})))
    try:
        model = PPO("MlpPolicy", env, **QUICK).learn(512, oracle := agents.CertifyCallback())
        assert agrees(returns(wrapped(), remembered(model, env.normalize_obs), 600), oracle.report.guarantee)
    finally:
        env.close()


def test_masks_and_off_policy_learners():
    env, oracle = corridor(), agents.CertifyCallback()
    model = MaskablePPO("MlpPolicy", corridor(), **QUICK).learn(512, oracle)

    def act(seen):
        return int(model.predict(seen, deterministic=True, action_masks=env.unwrapped.action_masks())[0])

    assert agrees(returns(env, act, 200), oracle.report.guarantee)
    model = DQN("MlpPolicy", corridor(), seed=0).learn(400, oracle := agents.CertifyCallback())
    assert agrees(returns(env, remembered(model), 600), oracle.report.guarantee)


def test_real_episodes_are_checked_against_the_game():
    env = DummyVecEnv([corridor, lambda: corridor(slip=0.8)])
    with pytest.raises(ssg_env.InputError, match="probabilities"):
        PPO("MlpPolicy", env, **QUICK).learn(4096, agents.CertifyCallback(ssg_env.from_env(corridor())))
    with pytest.raises(ssg_env.InputError, match="continuous"):
        PPO("MlpPolicy", "CartPole-v1", **QUICK).learn(10**9, agents.CertifyCallback())


@pytest.mark.parametrize("vector", [False, True])
def test_our_own_environments_are_watched_too(vector):
    game = ssg_env.from_env(corridor("dict"))
    env, oracle = agents.SB3VecEnv(game, 2) if vector else ssg_env.SeatEnv(game), agents.CertifyCallback()
    model = PPO("MultiInputPolicy", env, **QUICK).learn(512, oracle)
    assert agrees(returns(corridor("dict"), remembered(model), 600), oracle.report.guarantee)


@pytest.mark.parametrize(
    ("agent", "view"),
    [*zip(("maskable-ppo", "ppo", "a2c", "dqn", "ppo"), VIEWS, strict=True)]
    + [(agent, "discrete") for agent in ("greedy", "mcts", "vi", "minimax-q", "brtdp")],
)
def test_every_agent_trains_and_its_folder_opens_for_a_new_game(agent, view, tmp_path):
    def new():
        return ssg_env.from_env(corridor(view, first=2))

    settings = {"num_envs": 8} if agent in ("maskable-ppo", "ppo", "a2c", "dqn") else None
    run = agents.train(new(), agent, tmp_path, steps=500, seed=0, checkpoints=1, settings=settings)
    game = new()
    again = solvers.certify(game, agents.load_policy(tmp_path, game))
    assert again.guarantee.lower == pytest.approx(run.report.guarantee.lower, abs=1e-6)
    assert run.report.regret.upper < (0.1 if agent in ("vi", "minimax-q", "brtdp") else 2)


def test_brtdp_plays_real_episodes_from_random_starts():
    game = ssg_env.from_rules(Race(), horizon=6, bounds=(-1, 1))
    env = gymnasium.wrappers.RecordEpisodeStatistics(ssg_env.GameEnv(game))
    solution = agents.make("brtdp", env, seed=0).learn(None)
    assert solution.converged and solution.lower <= solvers.exact(game).exact <= solution.upper
    assert 0 < max(env.length_queue) <= 6


def test_a_policy_earns_in_pettingzoo_and_openspiel_what_is_certified():
    """Against uniform play, on small boards."""
    import pyspiel
    from pettingzoo.classic.tictactoe import tictactoe

    rng = np.random.default_rng(0)

    class Opened(tictactoe.raw_env):
        def reset(self, seed=None, options=None):
            super().reset(seed, options)
            for action in (0, 4, 8, 1):
                self.step(action)

    def in_pettingzoo(act):
        (env := Opened()).reset()
        while not env.terminations["player_1"]:
            seen = env.observe(env.agent_selection)
            is_ours = env.agent_selection == "player_1"
            env.step(act(seen, seen["action_mask"]) if is_ours else rng.choice(np.flatnonzero(seen["action_mask"])))
        return env.rewards["player_1"]

    def in_openspiel(act):
        state = pyspiel.load_game("mnk(m=3,n=2,k=3)").new_initial_state()
        while not state.is_terminal():
            seen = np.array(state.observation_tensor(0), np.float32)
            is_ours = state.current_player() == 0
            state.apply_action(act(seen, state.legal_actions_mask()) if is_ours else rng.choice(state.legal_actions()))
        return state.returns()[0]

    games = ssg_env.from_env(Opened()), ssg_env.from_openspiel("mnk(m=3,n=2,k=3)")
    for game, play in zip(games, (in_pettingzoo, in_openspiel), strict=True):
        policy = "MultiInputPolicy" if play is in_pettingzoo else "MlpPolicy"
        model = MaskablePPO(policy, ssg_env.SeatEnv(game), **QUICK).learn(512, agents.CertifyCallback())

        def act(seen, mask, model=model):
            return int(model.predict(seen, deterministic=True, action_masks=np.array(mask))[0])

        certified = solvers.evaluate(game, agents.SB3Policy(game, model), ssg_env.UniformPolicy(game))
        assert agrees([play(act) for _ in range(200)], certified)
