"""Games in Python under every solver, in files, in other processes, and where they are too large."""

import functools
import json
import pickle
from fractions import Fraction

import pytest

import ssg_env
from ssg_env import solvers
from ssg_env.simulators import encoding
from tests.support.python_games import Counter, Race, Track, corridor


def race_value(discount, horizon):
    """By recursion over the moves that are left, with the probabilities written out."""

    @functools.cache
    def worth(ahead, behind, is_wet, move):
        if max(ahead, behind) >= 3 or move == horizon:
            return 0
        chance = Fraction(1 if is_wet else 2, 5)
        options = [[(1, 1)], [(chance, 3), (1 - chance, 0)]][: 1 if is_wet and not ahead else 2]

        def after(gain):
            if move % 2:
                return -(behind + gain >= 3) + discount * worth(ahead, behind + gain, is_wet, move + 1)
            return (ahead + gain >= 3) + discount * worth(ahead + gain, behind, is_wet, move + 1)

        return (min if move % 2 else max)(sum(p * after(gain) for p, gain in option) for option in options)

    return Fraction(1, 4) * worth(0, 0, True, 0) + Fraction(3, 4) * worth(0, 0, False, 0)


@pytest.mark.parametrize(("discount", "horizon"), [(1, 0), (1, 1), (1, 5), (Fraction(9, 10), 6), (0.5, None)])
def test_solvers_certificates_and_exports(discount, horizon, tmp_path):
    def new():
        return ssg_env.from_rules(Race(), discount, horizon, bounds=(-1, 1))

    expected = race_value(Fraction(discount), 60 if horizon is None else horizon)
    for solver in (solvers.bvi, solvers.brtdp, solvers.exact):
        solution = solver(new())
        assert solution.converged and solution.lower - 1e-15 <= expected <= solution.upper + 1e-15
        solution.save_certificate(tmp_path / "proof.json")
        verdict = solvers.check(new(), tmp_path / "proof.json")
        assert verdict and verdict.upper - verdict.lower < 1e-5
    for name in ("game.json", "game.tra"):
        ssg_env.export(new(), tmp_path / name)
    assert solvers.exact(ssg_env.load(tmp_path / "game.json")).exact == solution.exact
    property = json.loads((tmp_path / "game.json").read_text())["property"]
    assert solvers.vi(ssg_env.load(tmp_path / "game.tra", property)).estimate == pytest.approx(expected, abs=1e-4)


def test_the_checker_replays_the_rules_and_counts_only_what_it_reaches(tmp_path):
    path, game = tmp_path / "proof.json", ssg_env.from_rules(Race())
    solvers.bvi(game).save_certificate(path)
    honest, document = solvers.check(game, path), json.loads(path.read_text())
    assert not solvers.check(ssg_env.from_rules(Race(4)), path)
    document["rows"].append([-7, 0, "nobody", False, True, 5, 5, None, 0, 0, 0])
    path.write_text(json.dumps(document))
    assert solvers.check(game, path) == honest
    document["rows"][0][5:7] = 0.9, 1
    path.write_text(json.dumps(document))
    assert "L(s) <=" in solvers.check(game, path).reason


def test_states_show_their_real_values_also_in_files(tmp_path):
    game = ssg_env.from_rules(Race(), horizon=4)
    assert game.variables == (*Track._fields, "started", "steps")
    start = max(game.successors(0, 0).items(), key=lambda pair: pair[1])[0]
    assert repr(game.state(start)) == "(ahead=0, behind=0, mover=max, is_wet=false, started=true, steps=0)"
    assert game.state(start)["is_wet"] is False
    solution = solvers.bvi(game)
    solution.strategy("min").save(tmp_path / "strategy.json")
    assert {row[2] for row in json.loads((tmp_path / "strategy.json").read_text())["rows"]} == {"min"}
    fresh = ssg_env.from_rules(Race(), horizon=4)
    assert solvers.certify(fresh, ssg_env.Strategy.load(tmp_path / "strategy.json", fresh)).regret.upper < 1e-6
    timid = ssg_env.RulePolicy(game, lambda state: "walk" if state["mover"] == "max" else "sprint")
    assert solvers.certify(game, timid).mistakes()[0].better == "sprint"


def test_a_state_is_replayed_once_and_never_beyond_the_horizon(monkeypatch):
    from ssg_env.simulators.adapters.rules import RulesSimulator

    expanded, expand = [], RulesSimulator.expand
    monkeypatch.setattr(RulesSimulator, "expand", lambda self, state: expanded.append(state) or expand(self, state))
    game = ssg_env.from_rules(Counter(), horizon=4)
    assert game.build() and game.explored == 10 and sorted(expanded) == list(range(7))


@pytest.mark.parametrize("make", [lambda: ssg_env.from_rules(Race()), lambda: ssg_env.from_env(corridor("dict"))])
def test_a_pickled_game_goes_on_from_where_it_was(make):
    game = make()
    assert not game.build(max_states=3)
    twin = pickle.loads(pickle.dumps(game))
    assert [dict(twin.state(n)) for n in range(twin.num_states)] == [
        dict(game.state(n)) for n in range(game.num_states)
    ]
    assert solvers.exact(twin).exact == solvers.exact(make()).exact


def test_two_values_with_one_code_are_refused(monkeypatch):
    real = encoding.hashlib.blake2b
    monkeypatch.setattr(encoding.hashlib, "blake2b", lambda _, **options: real(b"", **options))
    with pytest.raises(ssg_env.InputError, match="one code"):
        ssg_env.from_rules(Race()).build()


def test_an_endless_game_stops_unless_a_part_can_tell():
    game = ssg_env.from_rules(Counter())
    for work in (solvers.bvi, lambda game: solvers.certify(game, ssg_env.UniformPolicy(game))):
        with pytest.raises(ssg_env.InputError, match=r"infinitely many states.*max_states"):
            work(game)
    assert not solvers.bvi(game, max_states=6000).converged and game.explored == 6000
    assert not game.build(timeout=0)
    bounded = ssg_env.from_rules(Counter(), discount=0.5, bounds=(0, 1))
    assert solvers.brtdp(bounded).converged and bounded.explored < 100
    report = solvers.certify(bounded, ssg_env.RulePolicy(bounded, lambda state: int(state["state"] < 3)))
    assert report.converged and report.regret.upper < 1e-6 and report.value.lower <= 7 / 32 <= report.value.upper


class Paths(ssg_env.Rules):
    """2^40 states. A step to the right pays 1."""

    actions = (0, 1)

    def initial(self, rng):
        return ()

    def player(self, state):
        return "max" if len(state) < 40 else None

    def step(self, state, action, rng):
        return (*state, action), action


def test_certify_does_not_build_a_huge_game(monkeypatch):
    for name in ("_MOST_ROWS", "_MOST_ROWS_WITHOUT_BOUNDS"):
        monkeypatch.setattr(f"ssg_env.sources.table.simulated.{name}", 300)
    monkeypatch.setattr("ssg_env.sources.table.simulated._MOST_PER_BATCH", 1)  # Otherwise the load decides how many.
    game = ssg_env.from_rules(Paths(), discount=0.5)
    with pytest.raises(ssg_env.InputError, match=r"What varies most in its states is `state`\. With bounds="):
        solvers.certify(game, ssg_env.UniformPolicy(game))
    assert not solvers.certify(game, ssg_env.UniformPolicy(game), max_states=500).converged
    game = ssg_env.from_rules(Paths(), discount=0.5, bounds=(0, 2))
    report = solvers.certify(game, ssg_env.RulePolicy(game, lambda state: 0), epsilon=0.01)
    assert report.converged and report.regret.lower <= 2 - 2**-39 <= report.regret.upper and game.explored < 2**14


def test_a_continuous_environment_stops():
    game = ssg_env.from_env("MountainCar-v0", seed=0)
    with pytest.raises(ssg_env.InputError, match=r"continuous states: `state\["):
        solvers.certify(game, ssg_env.UniformPolicy(game))


def test_no_verdict_is_given_once_the_rules_have_changed():
    rules = Race()
    game = ssg_env.from_rules(rules)
    policy = solvers.bvi(game).strategy()
    rules.length = 4
    for work in (solvers.bvi, solvers.brtdp, solvers.exact, lambda game: solvers.certify(game, policy)):
        with pytest.raises(ssg_env.InputError, match="length"):
            work(game)


def test_a_sum_other_than_0_is_not_constant_under_a_discount():
    from pettingzoo.classic.tictactoe import tictactoe

    class Generous(tictactoe.raw_env):
        def step(self, action):
            super().step(action)
            if all(self.terminations.values()) and len(self.agents) == 2:
                for table in (self.rewards, self._cumulative_rewards):
                    table.update({agent: reward + 1 for agent, reward in table.items()})

    with pytest.raises(ssg_env.InputError, match="not constant under a discount"):
        solvers.bvi(ssg_env.from_env(Generous(), discount=0.9))


@pytest.mark.parametrize("options", [{"discount": 0}, {"discount": 1.5}, {"horizon": -1}, {"bounds": (2, 1)}])
def test_bad_terms(options):
    with pytest.raises(ssg_env.InputError, match=next(iter(options))):
        ssg_env.from_rules(Race(), **options)
