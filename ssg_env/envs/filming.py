"""Plays as animated GIFs: the game's pictures, with a caption under each."""

import io
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from PIL import Image, ImageDraw, ImageFont, ImageOps

from ssg_env.envs.rendering import Camera
from ssg_env.errors import InputError
from ssg_env.game import Game

_LEAST_SIDE, _LEAST_WIDTH = 192, 320
_FONT_SIZE, _LINE, _LINES, _MARGIN = 14, 18, 4, 8
_PAPER, _INK, _ALARM = (255, 255, 255), (28, 36, 48), (176, 42, 30)
_MOVE_MS, _MARKED_MS, _ENDING_MS = 500, 1800, 3000


class Scene(NamedTuple):
    state: int
    offset: int | None  # That of the choice which leads to the next scene. None in the last of a play.
    caption: str
    is_marked: bool = False


def as_gif(game: Game, plays: Sequence[Sequence[Scene]], most_side: int = 560) -> bytes:
    scenes = [scene for play in plays for scene in play]
    times = [_ENDING_MS if each.offset is None else _MARKED_MS if each.is_marked else _MOVE_MS for each in scenes]
    frames, file = _frames(game, plays, most_side), io.BytesIO()
    next(frames).save(file, "GIF", save_all=True, append_images=frames, duration=times, loop=0)
    return file.getvalue()


def has_pictures(game: Game) -> bool:
    picture = Camera(game, 0).draw("rgb_array")
    return picture is not None and bool(_image(game, picture))


def _frames(game: Game, plays: Iterable[Sequence[Scene]], most_side: int) -> Iterator[Image.Image]:
    """All have the size of the first."""
    font, size = ImageFont.load_default(_FONT_SIZE), None
    for play in plays:
        camera = Camera(game, play[0].state)
        for scene, following in zip(play, [*play[1:], None], strict=True):
            picture = _image(game, camera.draw("rgb_array"))
            size = size or _fitted(picture.size, most_side)
            yield _frame(picture, size, scene, font)
            if following is not None and scene.offset is not None:
                camera.follow(scene.offset, following.state)


def _frame(picture: Image.Image, size: tuple[int, int], scene: Scene, font: Any) -> Image.Image:
    method = Image.Resampling.NEAREST if size[0] > picture.width else Image.Resampling.BOX
    frame = Image.new("RGB", (max(size[0], _LEAST_WIDTH), size[1] + _LINES * _LINE + 2 * _MARGIN), _PAPER)
    frame.paste(ImageOps.pad(picture, size, method, _PAPER), ((frame.width - size[0]) // 2, 0))
    pen = ImageDraw.Draw(frame)
    pen.rectangle((0, size[1], *frame.size), _ALARM if scene.is_marked else _INK)
    for number, line in enumerate([*_wrapped(scene.caption, font, frame.width - 2 * _MARGIN)][:_LINES]):
        pen.text((_MARGIN, size[1] + _MARGIN + number * _LINE), line, _PAPER, font)
    return frame.quantize(128, Image.Quantize.FASTOCTREE)


def _image(game: Game, picture: Any) -> Image.Image:
    array = np.asarray(picture)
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
