"""Every agent behind the one interface, and run folders."""

import json
import subprocess
import sys

import gymnasium
import numpy as np
import pytest

import ssg_env
from ssg_env import agents, solvers
from ssg_env.agents.registry import AGENTS
from ssg_env.agents.training import OPPONENTS

QUICK = {"num_envs": 8}


def small_pursuit(property=None):
    return ssg_env.load("pursuit", property, {"size": 3})


def detour():
    """The safe road is longer, and the short one pays only against a careless opponent."""
    builder = ssg_env.GameBuilder()
    builder.add("start", "max", {"short": "ambush", "wait": "start", "long": "road"})
    builder.add("ambush", "min", {"doze": "won", "nap": "won", "snooze": "won", "strike": {"won": 0.1, "lost": 0.9}})
    builder.add("road", "max", {"back": "start", "on": {"won": 0.6, "lost": 0.4}})
    builder.add("won")
    builder.add("lost")
    return builder.build("start", ["won"])


def settings_of(name):
    return QUICK if "sb3" in AGENTS[name] else {}


@pytest.mark.parametrize("name", AGENTS)
@pytest.mark.parametrize("player", ["max", "min"])
def test_every_agent_trains_on_a_step_bounded_game_and_its_folder_holds_its_policy(tmp_path, name, player):
    property = '<<robot>> Pmax=? [ !"lost" U<=12 "goal" ]'
    run = agents.train(
        small_pursuit(property), name, tmp_path, player=player, steps=1000, checkpoints=2, settings=settings_of(name)
    )
    fresh = small_pursuit(property)
    again = solvers.certify(fresh, agents.load_policy(tmp_path, fresh))
    assert again.player == run.report.player == player and run.report.converged
    assert again.guarantee.lower == pytest.approx(run.report.guarantee.lower, abs=1e-6)
    assert run.as_dict()["regret"]["upper"] == min(point["regret"]["upper"] for point in run.curve)


@pytest.mark.parametrize("name", ["brtdp", "vi", "optimal", "minimax-q", "maskable-ppo", "ppo", "a2c", "dqn"])
def test_learning_happens(name):
    run = agents.train(detour(), name, steps=20_000, max_regret=1e-5, settings=settings_of(name))
    assert run.report.regret.upper <= 1e-5


def test_the_opponent_in_training_matters():
    regrets = [
        agents.train(
            detour(),
            "maskable-ppo",
            opponent=opponent,
            steps=8000,
            checkpoints=1,
            settings=QUICK | {"deterministic": True},
        ).report.regret
        for opponent in ("random", "best-response")
    ]
    assert regrets[0].lower == pytest.approx(0.5) and regrets[1].upper < 1e-5


@pytest.mark.parametrize("opponent", OPPONENTS)
def test_every_opponent(opponent):
    run = agents.train(small_pursuit(), "a2c", opponent=opponent, steps=256, checkpoints=2, settings=QUICK)
    assert [point["steps"] for point in run.curve] == [128, 256]


def test_heuristics_see_what_they_should():
    game = detour()
    choice = {
        name: game.choices(0)[agents.make(name, game, seed=0).strategy().probabilities([0]).argmax()]
        for name in ("greedy", "optimal")
    }
    assert choice == {"greedy": "short", "optimal": "long"}
    searcher = agents.make("mcts", game, seed=0, simulations=3000).strategy()
    assert solvers.certify(game, searcher).guarantee.lower > 0.5


def test_mcts_is_a_fixed_policy_whatever_was_explored():
    built, fresh = small_pursuit(), small_pursuit()
    solvers.brtdp(built, seed=5)
    reports = [
        solvers.certify(game, agents.make("mcts", game, "min", seed=7).strategy(), "min", exact=True)
        for game in (built, fresh)
    ]
    assert reports[0].exact == reports[1].exact


@pytest.mark.parametrize("successors", ["weighted", "probability", "gap"])
@pytest.mark.parametrize("cut", ["repeat", "length"])
def test_compiled_trials_and_real_episodes_give_the_same_bounds(successors, cut):
    results = []
    for wrap in (lambda env: env, gymnasium.wrappers.RecordEpisodeStatistics):
        game, steps = small_pursuit(), []
        game.build()
        env = wrap(ssg_env.GameEnv(game))
        result = agents.BRTDPAgent(env, seed=1, successors=successors, cut=cut).learn(callback=steps.append)
        results.append([(step.step, step.lower, step.upper, step.explored) for step in steps])
    assert results[0] == results[1] and result.converged and env.episode_count > 0


def test_brtdp_expands_only_what_it_visits():
    game = ssg_env.load("pursuit", constants={"size": 300, "start": 2})
    result = agents.BRTDPAgent(ssg_env.GameEnv(game), seed=0).learn(max_states=500)
    assert game.explored == result.explored == 500 and not result.converged and result.upper < 1


def test_training_and_certifying_a_game_that_cannot_be_built(tmp_path):
    game = ssg_env.load("pursuit", constants={"size": 300, "start": 2})
    run = agents.train(game, "maskable-ppo", tmp_path, steps=1024, checkpoints=2, max_states=2000, settings=QUICK)
    assert run.report.value.lower > 0 and run.report.guarantee.upper <= run.report.value.upper < 1
    assert game.explored < 30_000


@pytest.mark.parametrize("name", ["brtdp", "minimax-q", "ppo", "dqn"])
def test_resuming_goes_on_from_where_it_was(tmp_path, name):
    unit = 50 if name == "brtdp" else 1024
    first = agents.train(small_pursuit(), name, tmp_path, steps=unit, checkpoints=1, seed=3, settings=settings_of(name))
    second = agents.train(small_pursuit(), name, tmp_path, steps=2 * unit, checkpoints=2, resume=True)
    assert (second.seed, second.curve[0], len(second.curve)) == (3, first.curve[0], 2) and second.steps > first.steps
    assert second.report.regret.upper <= first.report.regret.upper + 1e-6
    assert agents.train(small_pursuit(), name, tmp_path, resume=True).steps == second.steps


@pytest.mark.parametrize("name", ["brtdp", "minimax-q", "a2c"])
def test_an_agents_state_survives_in_another_game_object(name):
    agent = agents.make(name, small_pursuit(), seed=0, **settings_of(name))
    agent.learn(600)
    twin = agents.make(name, small_pursuit(), seed=1, **settings_of(name))
    twin.restore(agent.state())
    assert all(
        np.array_equal(np.sort(twin.state()[key], axis=None), np.sort(array, axis=None))
        for key, array in agent.state().items()
    )


def test_a_run_is_never_overwritten_nor_resumed_as_something_else(tmp_path):
    agents.train(small_pursuit(), "minimax-q", tmp_path, steps=100)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    for game, options, message in (
        (small_pursuit(), {}, "not empty"),
        (small_pursuit(), {"resume": True, "seed": 1}, "seed = 0"),
        (small_pursuit(), {"resume": True, "settings": {"discount": 0.5}}, "discount"),
        (ssg_env.load("pursuit", constants={"size": 3, "slip": 0.2}), {"resume": True}, "another game"),
    ):
        with pytest.raises(ssg_env.InputError, match=message):
            agents.train(game, "minimax-q", tmp_path, **options)
    assert before == {path: path.read_bytes() for path in tmp_path.iterdir()}


def test_damaged_run_folders_are_refused(tmp_path):
    game = small_pursuit()
    agents.train(game, "a2c", tmp_path, steps=64, checkpoints=1, settings=QUICK)
    with pytest.raises(ssg_env.InputError, match="variables"):
        agents.load_policy(tmp_path, detour())
    checkpoint = tmp_path / "checkpoint.npz"
    checkpoint.write_bytes(checkpoint.read_bytes()[:-100])
    with pytest.raises(ssg_env.InputError, match="truncated"):
        agents.load_policy(tmp_path, game)
    np.savez(checkpoint, progress=np.array([print], object))  # Reading this would unpickle.
    with pytest.raises(ssg_env.InputError, match="damaged"):
        agents.load_policy(tmp_path, game)
    run = json.loads((tmp_path / "run.json").read_text())
    (tmp_path / "run.json").write_text(json.dumps(run | {"version": 99}))
    with pytest.raises(ssg_env.InputError, match="newer"):
        agents.load_policy(tmp_path, game)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("brtpd", {}, "did you mean 'brtdp'"),
        ("ppo", {"settings": {"gama": 0.9}}, "did you mean 'gamma'"),
        ("ppo", {"settings": {"batch_size": 1}}, "refuses its settings"),
        ("ppo", {"settings": {"gamma": "high"}}, "gamma"),
        ("mcts", {"settings": {"simulations": "many"}}, "must be like 48"),
        ("brtdp", {"settings": {"cut": "never"}}, "repeat, length"),
        ("ppo", {"opponent": "best"}, "opponent"),
        ("random", {"player": "robot"}, "max, min"),
        ("random", {"seed": -1}, "seed"),
        ("random", {"epsilon": 0}, "epsilon"),
    ],
)
def test_bad_settings_leave_no_folder(tmp_path, name, options, message):
    with pytest.raises(ssg_env.InputError, match=message):
        agents.train(detour(), name, tmp_path / "run", **options)
    assert not (tmp_path / "run").exists()


def test_without_the_extra_the_error_says_what_to_install():
    script = (
        "import sys; sys.modules['sb3_contrib'] = None; import agents, ssg_env; agents.make('ppo', ssg_env.load('pig'))"
    )
    assert (
        'pip install ".[sb3]"' in subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stderr
    )


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        (lambda game: ssg_env.RulePolicy(game, lambda _: "lnog"), "did you mean 'long'"),
        (lambda game: ssg_env.RulePolicy(game, lambda _: None), "must return an action"),
        (lambda game: ssg_env.RulePolicy(game, lambda _: {"long": 0.5}), "no distribution"),
        (lambda game: ssg_env.RulePolicy(game, lambda _: {"long": 2, "short": -1}), "no distribution"),
        (lambda game: ssg_env.ObservationPolicy(game, lambda _, masks: masks * np.nan), "no distribution"),
        (lambda game: ssg_env.ObservationPolicy(game, lambda _, masks: [99] * len(masks)), "not from 0 to"),
        (lambda game: ssg_env.ObservationPolicy(game, lambda _, masks: masks[:, :2]), "shape"),
        (lambda game: solvers.bvi(game).strategy("min"), "cannot play 'max'"),
        (lambda _: print, "Expected an action"),
    ],
)
def test_bad_policies_never_reach_a_kernel(policy, message):
    game = detour()
    with pytest.raises(ssg_env.InputError, match=message):
        solvers.certify(game, policy(game), "max")


def test_a_fault_of_the_game_is_not_blamed_on_the_settings(tmp_path):
    (path := tmp_path / "over.prism").write_text(
        "mdp module m x:[0..3]; [a] true -> (x'=x+1); [b] true -> true; endmodule"
    )
    with pytest.raises(ssg_env.InputError, match="outside its range") as caught:
        agents.make("distilled", ssg_env.load(path, "Pmax=? [ F x=5 ]"))
    assert "settings" not in str(caught.value).replace(str(tmp_path), "")
