"""Small games with rewards, for environments and agents."""

from fractions import Fraction

import ssg_env

# Each outcome is (probability, successor, reward). "min" opens, and some outcomes differ only in their rewards.
MARKET = {
    "open": ("min", {"low": [(0.5, "buy", 1), (0.5, "buy", -3)], "high": [(1, "tax", 2)]}),
    "buy": (
        "max",
        {
            "safe": [(0.5, "tax", 1), (0.5, "end", 2)],
            "risk": [(0.3, "buy", -4), (0.6, "sell", 1), (0.1, "end", 0)],
            "leave": [(1, "end", 3)],
        },
    ),
    "tax": (
        "min",
        {
            "levy": [(0.6, "sell", -2), (0.4, "buy", -1)],
            "wait": [(0.5, "tax", 1), (0.25, "end", -6), (0.25, "end", 9)],
        },
    ),
    "sell": ("max", {"now": [(1, "end", 4)], "later": [(0.7, "dear", -1), (0.3, "tax", -2)]}),
    "dear": ("max", {"now": [(0.75, "end", 16), (0.25, "end", -4)], "later": [(0.5, "tax", 2), (0.5, "end", 5)]}),
    "end": ("max", {}),
}


def built(states, scale=1, **options):
    """The game that starts in the first of the states, with all rewards multiplied by `scale`."""
    builder = ssg_env.GameBuilder()
    for state, (player, actions) in states.items():
        scaled = {name: [(p, to, Fraction(scale) * r) for p, to, r in outcomes] for name, outcomes in actions.items()}
        builder.add(state, player, scaled)
    return builder.build(next(iter(states)), **options)


def maze(scale=1):
    """The way to the goal costs 7. Idling, circling and the pit cost nothing, and are all worth infinity."""
    here = {"idle": [(1, "start", 0)], "circle": [(1, "aside", 0)], "jump": [(1, "pit", 0)], "go": [(1, "way", 3)]}
    states = {
        "start": ("min", here),
        "aside": ("min", {"circle": [(1, "start", 0)]}),
        "way": ("min", {"idle": [(1, "way", 0)], "go": [(1, "goal", 4)]}),
        "pit": ("min", {}),
        "goal": ("min", {}),
    }
    return built(states, scale, targets="goal", property='<<min>> Rmin=? [ F "target" ]')
