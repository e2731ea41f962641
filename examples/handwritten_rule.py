"""How good is "hold at 20" in Pig, and where does it go wrong?"""

import ssg_env
from ssg_env import solvers

game = ssg_env.load("pig")
cautious = ssg_env.RulePolicy(game, lambda state: "hold" if state["turn_total"] >= 20 else "roll")

report = solvers.certify(game, cautious)
print("against a random opponent:", solvers.evaluate(game, cautious, ssg_env.UniformPolicy(game)))
print("against its worst opponent:", report.guarantee)
print("the best policy:", report.value)
for mistake in report.mistakes(3):
    print(f"in {mistake.state}, {mistake.better} is better than {mistake.action}")
