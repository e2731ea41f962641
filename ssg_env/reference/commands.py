"""Guarded commands by plain evaluation.

This is also the reference that the compiled explorer is tested against, and the author of the message when that
explorer meets a fault.
"""

import itertools
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

from gmpy2 import mpq

from ssg_env.errors import InputError
from ssg_env.model.arithmetic import Evaluator, Values, evaluator, exact_evaluator
from ssg_env.model.expression import Expression
from ssg_env.model.loose_ranges import with_advice
from ssg_env.model.model import DEADLOCK, Action, Command, Model, distribution, self_loop
from ssg_env.model.objective import MOST_REWARD
from ssg_env.model.problem import Problem
from ssg_env.reference.base import Choice, PlainGame, Valuation, in_state

_ZERO, _ONE = mpq(0), mpq(1)
_MOST_REWARD = mpq(MOST_REWARD)


def deadlock_action(model: Model) -> Action:
    """What a state does that has no other choice."""
    if model.deadlock is None:
        return self_loop(model)
    return model.deadlock._replace(name=DEADLOCK, player=None, averaged=False)


def reward_evaluator(node: Expression) -> Evaluator:
    """`exact_evaluator` for a reward, which refuses one that is out of bounds."""
    exact = exact_evaluator(node)

    def evaluate(values: Values) -> Any:
        reward = exact(values)
        if _is_payable(reward):
            return reward
        problem = "infinite or not a number" if reward is None else f"larger in size than the limit of {MOST_REWARD:g}"
        raise _culprit(node, values).error(f"a reward is {problem}")

    return evaluate


def _is_payable(reward: Any) -> bool:
    return reward is not None and abs(reward) <= _MOST_REWARD


def _culprit(node: Expression, values: Values) -> Expression:
    """The item of a sum of rewards that puts it out of bounds."""
    if node.op == "?":
        return _culprit(node.args[1 if evaluator(node.args[0])(values) else 2], values)
    for item in node.args if node.op == "+" else ():
        if not _is_payable(exact_evaluator(item)(values)):
            return _culprit(item, values)
    return node


def repeats(choices: Sequence[Choice]) -> list[bool]:
    """For each choice, whether an earlier one has the same name, successors and reward."""
    return [choice in choices[:number] for number, choice in enumerate(choices)]


class _Rule:
    """A command with its expressions made callable."""

    def __init__(self, command: Command, action: int, part: int) -> None:
        self.command, self.action, self.part = command, action, part
        self.enabled = evaluator(command.guard)
        self.known: list[Any] | None = None

    @cached_property
    def updates(self) -> list[list[tuple[int, Evaluator]]]:
        return [[(index, evaluator(new)) for index, new in branch.assignments] for branch in self.command.branches]

    @cached_property
    def weights(self) -> list[Evaluator]:
        return [exact_evaluator(branch.probability) for branch in self.command.branches]

    def probabilities(self, state: Valuation) -> list[Any]:
        if self.known is not None:
            return self.known
        probabilities = distribution(self.command, [weight(state) for weight in self.weights])[0]
        if all(branch.probability.op == "literal" for branch in self.command.branches):
            self.known = probabilities
        return probabilities


class PlainCommands(PlainGame):
    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._rules = [
            _Rule(command, action_number, part_number)
            for action_number, action in enumerate(self.model.actions)
            for part_number, part in enumerate(action.parts)
            for command in part
        ]
        deadlock = deadlock_action(self.model)
        self._deadlock = deadlock, [_Rule(deadlock.parts[0][0], len(self.model.actions), 0)]
        self._rewards: dict[Expression, Evaluator] = {}
        # A guard that requires `x = 3` is tried only where x is 3. Of several such pins, the rarest is used.
        pins = [[pin for part in rule.command.guard.conjuncts() if (pin := part.pin())] for rule in self._rules]
        uses = Counter(itertools.chain.from_iterable(pins))
        self._pinned: dict[tuple[int, int] | None, list[int]] = defaultdict(list)
        for number, options in enumerate(pins):
            self._pinned[min(options, key=uses.__getitem__, default=None)].append(number)

    def expand(self, state: Valuation) -> tuple[int, list[Choice]]:
        player, choices = self.unmerged(state)
        return player, [choice for choice, is_repeat in zip(choices, repeats(choices), strict=True) if not is_repeat]

    def unmerged(self, state: Valuation) -> tuple[int, list[Choice]]:
        """Like `expand`, with the choices that repeat an earlier one."""
        try:
            moves = list(self._moves(state)) or [self._deadlock]
            choices = [
                Choice(action.name, self._successors(state, rules), self._reward(state, action.reward))
                for action, rules in moves
            ]
            player = self._owner(moves)
        except InputError as error:
            raise in_state(error, self.model.describe(state)) from None
        if not moves[0][0].averaged:
            return player, choices
        mixed: dict[Valuation, Any] = defaultdict(mpq)
        for choice in choices:
            for successor, probability in choice.successors.items():
                mixed[successor] += probability / len(choices)
        return player, [Choice(choices[0].name, dict(mixed), sum(choice.reward for choice in choices) / len(choices))]

    def _reward(self, state: Valuation, node: Expression | None) -> Any:
        if node is None or self.objective.total is None:
            return _ZERO
        if node not in self._rewards:
            self._rewards[node] = reward_evaluator(node)
        return self._rewards[node](state)

    def _moves(self, state: Valuation) -> Iterator[tuple[Action, Sequence[_Rule]]]:
        candidates = sorted(number for pin in (None, *enumerate(state)) for number in self._pinned.get(pin, ()))
        enabled = [rule for rule in map(self._rules.__getitem__, candidates) if rule.enabled(state)]
        for number, rules in itertools.groupby(enabled, lambda rule: rule.action):
            action = self.model.actions[number]
            parts = [list(part) for _, part in itertools.groupby(rules, lambda rule: rule.part)]
            if len(parts) == len(action.parts):
                for combination in itertools.product(*parts):
                    yield action, combination

    def _successors(self, state: Valuation, rules: Sequence[_Rule]) -> dict[Valuation, Any]:
        outcomes: list[tuple[Any, dict[int, int]]] = [(_ONE, {})]
        for rule in rules:
            branches = list(self._branches(state, rule))
            for (_, earlier), (_, changes) in itertools.product(outcomes, branches):
                if twice := earlier.keys() & changes.keys():
                    name = self.model.variables[min(twice)].name
                    raise rule.command.error(f"two synchronised commands write the global variable {name}")
            outcomes = [(p * q, earlier | changes) for q, changes in branches for p, earlier in outcomes]
        successors: dict[Valuation, Any] = {}
        for probability, changes in outcomes:
            values = list(state)
            for index, value in changes.items():
                values[index] = value
            successor = tuple(values)
            successors[successor] = successors.get(successor, 0) + probability
        return successors

    def _branches(self, state: Valuation, rule: _Rule) -> Iterator[tuple[Any, dict[int, int]]]:
        for probability, update in zip(rule.probabilities(state), rule.updates, strict=True):
            if probability == 0:
                continue
            changes = {index: int(new(state)) for index, new in update}
            for index, value in changes.items():
                item = self.model.variables[index]
                if not item.low <= value <= item.high:
                    fault = f"the update sets {item.name} to {value}, outside its range [{item.low}..{item.high}]"
                    raise with_advice(rule.command.error(fault))
            yield probability, changes

    def _owner(self, moves: list[tuple[Action, Sequence[_Rule]]]) -> int:
        owners = {action.player: rules[0].command for action, rules in moves if action.player is not None}
        if len(owners) > 1:
            first, second = list(owners)[:2]
            names = self.model.players
            raise owners[second].error(
                f"the game is not turn-based: players {names[first]} and {names[second]} can both move"
            )
        if not owners and len(moves) > 1:
            names = list(dict.fromkeys(action.name for action, _ in moves))
            raise moves[1][1][0].command.error(f"no player owns any of the choices ({', '.join(names)})")
        return next(iter(owners), 0)
