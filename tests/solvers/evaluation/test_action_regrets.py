"""The costs that a network is taught by, against brute force in fractions."""

import numpy as np
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import ssg_env
from ssg_env import solvers
from ssg_env.game import space_of
from ssg_env.solvers.evaluation.action_regrets import action_regrets
from tests.support.paying_games import PayingGame, paying_games
from tests.support.small_games import small_games


@settings(max_examples=settings.default.max_examples // 3)
@given(small=st.one_of(small_games(), paying_games()), seed=st.integers(0, 1000))
def test_whoever_takes_only_free_choices_plays_optimally(small, seed):
    assume(not isinstance(small, PayingGame) or small.is_defined())
    game, random, value = small.build(), np.random.default_rng(seed), small.value()
    costs, graph = action_regrets(solvers.bvi(game, 1e-10, all_states=True)), space_of(game).graph
    is_free = (costs.losses <= 1e-9) & (costs.stakes <= 1e-9)
    for side in ("max", "min"):
        offsets = np.full(game.num_states, -1)
        for state in np.flatnonzero(~np.isnan(costs.values)):
            offsets[state] = random.choice(np.flatnonzero(is_free[graph.first_choice[state] : graph.end_choice[state]]))
        guarantee = small.guarantee_of(side, ssg_env.Strategy(game, side, offsets))
        assert guarantee == value or abs(guarantee - value) < 1e-6
