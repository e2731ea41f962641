"""Games in which both players move at once. To the rest of `simulators`, "max" picks a pair of actions."""
