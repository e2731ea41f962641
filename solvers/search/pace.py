"""When BRTDP solves its explored part, and how far it then widens it."""

import math

from ssg_env.solvers import tuning


class Pace:
    def __init__(self) -> None:
        self.next_solve = tuning.LEAST_WORK_PER_SOLVE  # The work by which it is due.
        self._visited = 0  # at the last solve
        self._gap_to_beat, self._stalls = math.inf, 0  # Stalls are the solves since the gap last halved.
        self._is_in_bulk = False
        self.solves_often = False

    def widening(self, gap: float, visited: int, updates: int) -> int | None:
        """After a solve: how many states to visit beyond the promising frontier, or None to leave it to the trials."""
        self._stalls += 1
        if gap <= self._gap_to_beat and gap < math.inf:
            self._stalls, self._gap_to_beat = 0, gap / 2
        is_slow = visited <= self._visited * tuning.SLOW_GROWTH
        share = min(max(self._stalls - tuning.STALLS, is_slow and visited > tuning.FEW_STATES) / 4, 1)
        if updates > tuning.COSTLY_SOLVE * max(visited, tuning.FEW_STATES):
            share = 1
        self._is_in_bulk = is_slow and share > 0
        return int(visited * share) if share or (is_slow and self._stalls) else None

    def resume(self, visited: int, work: int) -> None:
        """Trials go on from here."""
        are_cheap = visited <= tuning.CACHED_STATES and not self._is_in_bulk
        stretch = visited * (tuning.LONG_STRETCH if are_cheap else tuning.SHORT_STRETCH)
        stretch = visited // tuning.STATES_PER_STEP if self.solves_often else stretch
        self._visited, self.next_solve = visited, work + tuning.LEAST_WORK_PER_SOLVE + stretch

    def next_pause(self, work: int) -> int:
        """Stretches are short at first, so that even a quick run reports a curve."""
        return min(work + 1 + min(work // 20, tuning.MOST_WORK_PER_CALL), self.next_solve)
