"""A digest of a game and its property. Run folders store it, so it must never change for a game that has one."""

import hashlib
import json

from ssg_env.model.expression import Expression, walking_trees
from ssg_env.model.problem import Problem


def fingerprint(problem: Problem) -> str:
    """Tells whether a run is about the same game and property, whatever the file is called. No proof rests on it."""
    model, objective, digest = problem.original, problem.asked, hashlib.sha256()
    seen: dict[Expression, int] = {}

    def number(node: Expression) -> str:
        if not node.args:
            return f"{node.op[0]}{node.exact}"
        if node not in seen:
            text = f"{node.op}({','.join(map(number, node.args))})"
            seen[node] = int.from_bytes(hashlib.sha256(text.encode()).digest()[:12])
        return str(seen[node])

    with walking_trees():
        for action in model.actions:
            for part, commands in enumerate(action.parts):
                for guard, branches, *_ in commands:
                    updates = [(number(p), [(index, number(new)) for index, new in sets]) for p, sets in branches]
                    digest.update(json.dumps([action.name, action.player, part, number(guard), updates]).encode())
        goal = [number(objective.target), number(objective.allowed), objective.negated, objective.steps]
        picks = [sorted(problem.objective.maximizers), len(problem.model.actions[-1].parts[0]) if model.actions else 0]
        ranges = [(item.name, item.low, item.high) for item in model.variables]
        digest.update(json.dumps([ranges, list(model.initial), goal, picks]).encode())
    return digest.hexdigest()[:32]
