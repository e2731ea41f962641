"""Plain dynamic programming over a `Simulator`, apart from the solvers."""

import numpy as np


def explore(simulator, most=10**6):
    """The expansion of every state that play can reach within the horizon."""
    layer = list(dict.fromkeys(state for _, state in simulator.start()))
    found, depth = dict.fromkeys(layer, (None, [])), 0
    while layer and depth != simulator.horizon:
        following = []
        for state in layer:
            found[state] = simulator.expand(state)
            for _, outcomes in found[state][1]:
                assert sum(chance for chance, _, _ in outcomes) == 1
                for _, successor, _ in outcomes:
                    if successor not in found:
                        found[successor] = None, []
                        following.append(successor)
        assert len(found) <= most
        layer, depth = following, depth + 1
    simulator.verify()
    return found


def value(simulator, discount=1.0, policy=None, side="max", found=None):
    """The game's value, or the guarantee of `policy(state, legal actions) -> weights` for `side`."""
    found = found or explore(simulator)
    number = {state: at for at, state in enumerate(found)}
    rows, firsts, signs, count = [], [], [], 0
    for state, (player, choices) in found.items():
        firsts.append(count)
        signs.append(-1.0 if player == "min" else 1.0)
        is_fixed = policy and player == side
        weights = policy(state, [action for action, _ in choices]) if is_fixed else [1] * len(choices)
        for weight, (_, outcomes) in zip(weights, choices, strict=True):
            rows += [(count, weight * float(p), number[to], float(reward)) for p, to, reward in outcomes]
            count += not is_fixed
        count += bool(is_fixed or not choices)
    choice, chance, successor, reward = np.array(rows).T
    choice, successor, signs = choice.astype(int), successor.astype(int), np.array(signs)
    choice_signs = np.repeat(signs, np.diff([*firsts, count]))
    values = np.zeros(len(found))
    for _ in range(simulator.horizon or 10**5):
        worth = np.bincount(choice, chance * (reward + discount * values[successor]), count)
        values, before = signs * np.maximum.reduceat(worth * choice_signs, firsts), values
        if np.abs(values - before).max() < 1e-15:
            break
    return sum(float(p) * values[number[state]] for p, state in simulator.start())


def uniform(state, actions):
    return [1 / len(actions)] * len(actions)
