"""Episodes in the terminal, a line for each move as it is made."""

import sys
import textwrap
from collections.abc import Iterable, Mapping, Sequence

from ssg_env.game import Game, space_of
from ssg_env.solvers.episodes import transcript
from ssg_env.solvers.episodes.analysis import AnalysedMove
from ssg_env.solvers.episodes.match import Episode
from ssg_env.solvers.wording import action_text, is_single_player

from .terminal import say, say_drawing, show

_INDENT = " " * 6
_MOST_ACTION_WIDTH, _TEXT_WIDTH = 24, 110


class Commentary:
    def __init__(self, game: Game, side: str, shows_boards: bool, is_silent: bool) -> None:
        self._game, self._shows_boards, self._is_silent = game, shows_boards, is_silent
        self._side = side
        self._widths: dict[str, int] = {}

    def tell(self, text: str) -> None:
        if not self._is_silent:
            say(text)

    def introduce(self, facts: Mapping[str, object], is_exact: bool) -> None:
        """Unless the solution `is_exact`, values need the room of intervals."""
        space = space_of(self._game)
        action = min(
            max((len(action_text(self._game, name)) for name in space.action_names), default=0), _MOST_ACTION_WIDTH
        )
        widths = {"move": 4, "player": 0, "action": action, "reward": 0, "changes": 0}
        names = transcript.columns(self._game, self._side)
        self._widths = {name: max(widths.get(name, 8 if is_exact else 16), len(name)) for name in names}
        if not self._is_silent:
            show(facts)
            say(f"\n{textwrap.fill(transcript.legend(is_single_player(self._game, self._side)), _TEXT_WIDTH)}")

    def follow(self, play: Episode, moves: Iterable[AnalysedMove], number: int, episodes: int) -> None:
        title = f"Episode {number} of {episodes}" if episodes > 1 else "The episode"
        self.tell(f"\n{title} starts at {transcript.state_text(self._game, play.start.state)}")
        self._board(play)
        self.tell(self._line({name: name for name in self._widths}))
        for count, move in enumerate(moves, 1):
            self.tell(self._line(vars(transcript.row(self._game, count, move))))
            if remark := transcript.remark_on(play, move):
                self.tell(f"{_INDENT}^ {remark}")
            self._board(play)
        for sentence in transcript.conclusion(play):
            self.tell(sentence)

    def sum_up(self, plays: Sequence[Episode]) -> None:
        if len(plays) > 1:
            self.tell(f"\n{transcript.tally(plays)}")

    def _line(self, cells: Mapping[str, str]) -> str:
        return "  ".join(cells[name].replace("\n", " ").ljust(width) for name, width in self._widths.items()).rstrip()

    def _board(self, play: Episode) -> None:
        if self._shows_boards and not self._is_silent:
            say_drawing(play.drawing(), sys.stdout)
