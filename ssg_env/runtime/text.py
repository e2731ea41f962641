"""Text that a user wrote, and messages that point into it."""

from ssg_env.errors import InputError

_SHOWN = 100  # Characters of a long line that an error shows.


class Source:
    """A named text. A position in it is a character offset, unless a subclass says otherwise."""

    def __init__(self, name: str, text: str = "") -> None:
        self.name = name
        self.text = text

    def offset(self, position: int) -> int:
        return position

    def place(self, position: int) -> str:
        """`file:line:column`, or just the name where there is no text."""
        if not self.text:
            return self.name
        offset = self.offset(position)
        line = self.text.count("\n", 0, offset) + 1
        column = offset - self.text.rfind("\n", 0, offset)
        return f"{self.name}:{line}:{column}"

    def error(self, position: int, message: str) -> InputError:
        """An error that gives the place and shows the line."""
        if not self.text:
            return InputError(f"{self.name}: {message}")
        offset = self.offset(position)
        start = max(self.text.rfind("\n", 0, offset) + 1, offset - _SHOWN // 2)
        line = self.text[start : start + _SHOWN].partition("\n")[0]
        shown = "".join(character if character.isprintable() else " " for character in line)
        return InputError(f"{self.place(position)}: {message}\n    {shown}\n    {' ' * (offset - start)}^")
