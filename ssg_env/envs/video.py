"""Plays as animated GIFs: the game's pictures, with a caption under each."""

import io
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from PIL import Image, ImageDraw, ImageFont, ImageOps

from ssg_env.envs.rendering import Renderer
from ssg_env.errors import InputError
from ssg_env.game import Game

_LEAST_SIDE, _LEAST_WIDTH = 192, 320
_FONT_SIZE, _LINE, _LINES, _MARGIN = 14, 18, 4, 8
_PAPER, _INK, _ALARM = (255, 255, 255), (28, 36, 48), (176, 42, 30)
_MOVE_MS, _MARKED_MS, _ENDING_MS = 500, 1800, 3000


class Frame(NamedTuple):
    state: int
    offset: int | None  # That of the choice which leads to the next scene. None in the last of a play.
    caption: str
    is_marked: bool = False


def as_gif(game: Game, plays: Sequence[Sequence[Frame]], most_side: int = 560, most_frames: int | None = None) -> bytes:
    """With `most_frames`, only so many of each play's last scenes are shown. All frames have the size of the first."""
    font, size, frames, times = ImageFont.load_default(_FONT_SIZE), None, [], []
    for play in plays:
        for scene, picture in _pictures(game, play, len(play) - (most_frames or len(play))):
            size = size or _fitted(picture.size, most_side)
            frames.append(_frame(picture, size, scene, font))
            times.append(_ENDING_MS if scene.offset is None else _MARKED_MS if scene.is_marked else _MOVE_MS)
    frames[0].save(file := io.BytesIO(), "GIF", save_all=True, append_images=frames[1:], duration=times, loop=0)
    return file.getvalue()


def has_pictures(game: Game) -> bool:
    picture = Renderer(game, 0).draw("rgb_array")
    return picture is not None and bool(_image(game, picture))


def _pictures(game: Game, play: Sequence[Frame], first: int) -> Iterator[tuple[Frame, Image.Image]]:
    camera = Renderer(game, play[0].state)
    for number, scene in enumerate(play):
        if number >= first:
            yield scene, _image(game, camera.draw("rgb_array"))
        if scene.offset is not None:
            camera.follow(scene.offset, play[number + 1].state)


def _frame(picture: Image.Image, size: tuple[int, int], scene: Frame, font: Any) -> Image.Image:
    method = Image.Resampling.NEAREST if size[0] > picture.width else Image.Resampling.BOX
    frame = Image.new("RGB", (max(size[0], _LEAST_WIDTH), size[1] + _LINES * _LINE + 2 * _MARGIN), _PAPER)
    frame.paste(ImageOps.pad(picture, size, method, _PAPER), ((frame.width - size[0]) // 2, 0))
    letters = Image.new("L", (frame.width, frame.height - size[1]))
    for number, line in enumerate([*_wrapped(scene.caption, font, frame.width - 2 * _MARGIN)][:_LINES]):
        ImageDraw.Draw(letters).text((_MARGIN, _MARGIN + number * _LINE), line, 255, font)
    frame.paste(_ALARM if scene.is_marked else _INK, (0, size[1], *frame.size))
    frame.paste(_PAPER, (0, size[1]), letters.point(lambda shade: round(shade / 85) * 85))  # Few shades pack well.
    return frame.quantize(128, Image.Quantize.FASTOCTREE)


def _image(game: Game, picture: Any) -> Image.Image:
    try:
        array = np.asarray(picture)
    except (ValueError, TypeError):  # Such as rows of different lengths.
        array = np.empty((), object)
    is_shaped = array.ndim == 2 or (array.ndim == 3 and array.shape[2] in (3, 4))
    if not (is_shaped and array.size and array.dtype.kind in "iu"):
        raise InputError(
            f"{game.name}: a picture must be an array of height x width x 3 whole numbers, and its render gives "
            + ("None" if picture is None else f"one of {array.dtype} with the shape {array.shape}")
        )
    return Image.fromarray(array.clip(0, 255).astype(np.uint8)).convert("RGB")


def _fitted(size: tuple[int, int], most_side: int) -> tuple[int, int]:
    """A tiny picture grows by a whole factor, which keeps its pixels sharp."""
    factor = min(-(-_LEAST_SIDE // max(size)), most_side / max(size))
    return max(round(size[0] * factor), 1), max(round(size[1] * factor), 1)


def _wrapped(text: str, font: Any, width: int) -> Iterator[str]:
    for paragraph in text.splitlines():
        line = ""
        for word in paragraph[:400].split():
            if line and font.getlength(f"{line} {word}") > width:
                yield line
                line = ""
            line = f"{line} {word}".lstrip()
        yield line
