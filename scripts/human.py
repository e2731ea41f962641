"""A player at the terminal."""

import contextlib
import signal
import sys
from collections.abc import Iterator, Sequence
from typing import TextIO

from ssg_env.runtime.limits import LimitReached
from ssg_env.solvers.episodes import transcript
from ssg_env.solvers.episodes.match import Episode
from ssg_env.solvers.wording import action_text

from .terminal import say, say_drawing

_QUIT, _HINT = ("quit", "q"), "?"


class Human:
    """Talks on a stream, and reads a line of standard input for each decision."""

    def __init__(self, stream: TextIO, needs_boards: bool) -> None:
        self._stream, self._needs_boards = stream, needs_boards

    def __call__(self, play: Episode) -> int | None:
        position = play.choosing
        numbers = _numbers(position.actions)
        if self._needs_boards:
            say_drawing(play.drawing(), self._stream)
        self._say(f"You are {position.player} at {transcript.state_text(play.game, position.state)}")
        menu = ", ".join(
            f"{number} {action_text(play.game, action)}".strip()
            for number, action in zip(numbers, position.actions, strict=True)
        )
        while (answer := self._read(f"Your move ({menu}; {_HINT} for values, q to quit): ")) is not None:
            if len(fits := _meanings(answer, position.actions, numbers)) == 1:
                return fits[0]
            if answer.lower() in _QUIT:
                break
            if answer == _HINT:
                self._say(
                    "; ".join(
                        f"{action}: {transcript.figure(worth)}"
                        for action, worth in zip(position.actions, position.q_values, strict=True)
                    )
                )
            elif fits:
                self._say(f"{answer!r} could be {' or '.join(position.actions[offset] for offset in fits)}.")
            elif answer:
                self._say(f"{answer[:60]!r} is no action here.")
        return None

    def _say(self, text: str, end: str = "\n") -> None:
        say(text, end, self._stream)

    def _read(self, prompt: str) -> str | None:
        """None at the end of the input. What a terminal does not echo is echoed here."""
        try:
            with _abrupt_interrupt():
                self._say(prompt, end="")
                line = _next_line()
        except KeyboardInterrupt:
            self._say("")
            raise LimitReached("interrupted") from None
        if not (line and sys.stdin.isatty() and self._stream.isatty()):
            self._say(line.strip()[:200])
        return line.strip() if line else None


def _next_line() -> str:
    """Bytes that are no text are a wrong answer like any other."""
    if sys.stdin is None:
        return ""
    if not hasattr(sys.stdin, "buffer"):
        return sys.stdin.readline()
    return sys.stdin.buffer.readline().decode(sys.stdin.encoding, "replace")


def _numbers(actions: Sequence[str]) -> list[str]:
    """Short cuts for the actions, unless one could be taken for a name."""
    is_safe = not any(action.lstrip("-")[:1].isdigit() for action in actions)
    return [str(number) if is_safe else "" for number in range(1, len(actions) + 1)]


def _meanings(answer: str, actions: Sequence[str], numbers: Sequence[str]) -> list[int]:
    """The actions that an answer can stand for: by name, by number, or else by the start of the name."""
    lowered = [action.lower() for action in actions]
    for wanted, names in ((answer, actions), (answer.lower(), lowered), (answer, numbers)):
        if answer and wanted in names:
            return [offset for offset, name in enumerate(names) if name == wanted]
    if answer.lower() in ("", _HINT, *_QUIT) or answer.lstrip("-").isdigit():
        return []
    return [offset for offset, name in enumerate(lowered) if name.startswith(answer.lower())]


@contextlib.contextmanager
def _abrupt_interrupt() -> Iterator[None]:
    """The gentle Ctrl-C of the commands would leave the prompt waiting."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)
