"""Agents in games with simultaneous moves."""

import pytest

import ssg_env
from ssg_env import agents, solvers
from tests.support.simultaneous import END, Duel, Listed

BIASED = {("a", "a"): [(END, 1)], ("a", "b"): [(0, 0)], ("b", "a"): [(END, 0)], ("b", "b"): [(END, 3)]}


@pytest.mark.parametrize(("player", "horizon"), [("max", None), ("min", None), ("max", 30)])
def test_minimax_q_learns_to_randomise_and_resumes(player, horizon, tmp_path):
    game = ssg_env.from_rules(Listed({0: BIASED}), 0.5, horizon)
    agents.train(game, "minimax-q", tmp_path, player=player, steps=300, checkpoints=1)
    fresh = ssg_env.from_rules(Listed({0: BIASED}), 0.5, horizon)
    run = agents.train(fresh, "minimax-q", tmp_path, steps=3000, checkpoints=1, resume=True)
    assert run.report.regret.upper < 0.01
    for policy in (agents.load_policy(tmp_path, game), agents.load_agent(tmp_path, game).strategy()):
        assert solvers.certify(game, policy, player).regret.upper < 0.01


@pytest.mark.parametrize("player", ["max", "min"])
def test_heuristics(player):
    game = ssg_env.from_env(Duel())
    regrets = {
        name: agents.train(game, name, player=player).report.regret for name in ("vi", "optimal", "greedy", "mcts")
    }
    assert max(regrets["vi"].upper, regrets["optimal"].upper) < 1e-5
    assert min(regrets["greedy"].lower, regrets["mcts"].lower) > 0.3


@pytest.mark.parametrize(("name", "most"), [("distilled", 0.03), ("maskable-ppo", 0.3), ("dqn", 0.84)])
def test_networks(name, most, tmp_path):
    pytest.importorskip("sb3_contrib")
    game, player = ssg_env.from_env(Duel()), "min" if name == "maskable-ppo" else "max"
    settings = {"num_envs": 32} | ({"batch_size": 256} if name == "distilled" else {})
    run = agents.train(game, name, tmp_path, player=player, steps=4096, checkpoints=1, settings=settings)
    assert run.report.regret.upper < most
    again = solvers.certify(game, agents.load_policy(tmp_path, game))
    assert again.guarantee.lower == pytest.approx(run.report.guarantee.lower, abs=1e-5)
    with pytest.raises(ssg_env.InputError, match="self-play with one network"):
        agents.train(game, name, tmp_path / "self", opponent="self")
    assert not (tmp_path / "self").exists()


@pytest.mark.parametrize("is_wrapped", [False, True])
def test_the_callback_certifies_a_seat(is_wrapped):
    sb3 = pytest.importorskip("stable_baselines3")
    import gymnasium

    game = ssg_env.from_env(Duel())
    env = ssg_env.SeatEnv(game, "min", ssg_env.RulePolicy(game, lambda _: "1"))
    model = sb3.PPO("MlpPolicy", gymnasium.Wrapper(env) if is_wrapped else env, n_steps=256, n_epochs=1, seed=0)
    model.learn(512, callback := agents.CertifyCallback(every=512))
    assert callback.report.player == "min" and "randomise" in callback.report.notes[-1]
    sampling = solvers.certify(game, agents.SB3Policy(game, model, deterministic=False))
    assert sampling.player == "min" and sampling.regret.upper < callback.report.regret.lower


def test_a_report_shows_a_value_of_zero_as_such(tmp_path, monkeypatch):
    scales = []
    monkeypatch.setattr("matplotlib.axes.Axes.set_yscale", lambda _, scale, **options: scales.append(scale))
    comparison = agents.compare({"soccer": ssg_env.load("soccer", constants={"width": 3})}, "random", tmp_path, seeds=1)
    assert str(comparison).splitlines()[2].split()[:2] == ["random", "0"]  # By symmetry, against a random opponent.
    assert "asinh" not in scales
