"""Movies of one or more spatial models, side by side."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

from PIL import Image, ImageDraw, ImageFont

from mesa_sir.atomic import MOVIES, PathLike, atomic_path, check_writable
from mesa_sir.epidemic.settings import Steps, checked, several
from mesa_sir.errors import InputError
from mesa_sir.models.methods import METHODS
from mesa_sir.progress import Advance, progress_bar
from mesa_sir.viz.pictures import raster
from mesa_sir.viz.pictures.mp4 import EncodingError, write_mp4
from mesa_sir.viz.style import INK

_MOST_FRAMES, _PER_SECOND, _MARGIN = 400, 10, 34


def _frame(models: Sequence[Any]) -> Image.Image:
    panels = [raster.draw(model, 900 if len(models) == 1 else 700) for model in models]
    width = max(sum(panel.width for panel in panels), 560)
    frame = Image.new("RGB", (width, max(panel.height for panel in panels) + 2 * _MARGIN), "white")
    pen, font, left = ImageDraw.Draw(frame), ImageFont.load_default(17), 0
    for model, panel in zip(models, panels, strict=True):
        frame.paste(panel, (left, _MARGIN))
        pen.text(
            (left + 10, 8), f"{METHODS[model.method].label}, step {model._run.time}", INK, font
        )
        left += panel.width
    top = frame.height - _MARGIN + 8
    for i, (name, colour) in enumerate(raster.legend_of(models[0].epidemic.states)):
        pen.rectangle((10 + 135 * i, top + 3, 24 + 135 * i, top + 17), colour)
        pen.text((30 + 135 * i, top), name, INK, font)
    return frame


def _frames(models: Sequence[Any], steps: int, advance: Advance) -> Iterator[Image.Image]:
    yield _frame(models)
    for step in range(1, steps + 1):
        for model in models:
            model.step()
        advance(1)
        if step % math.ceil(steps / _MOST_FRAMES) == 0 or step == steps:
            yield _frame(models)


def save_movie(models: Any, path: PathLike, steps: int = 100, progress: bool = False) -> None:
    """Step a model, or a list of them, and film it as GIF or MP4, in about 400 frames at most."""
    models, steps = several(models), checked("steps", steps, Steps)
    if not models:
        raise InputError("models=[]: there is nothing to film")
    with (
        atomic_path(check_writable(path, MOVIES)) as draft,
        progress_bar("Filming", steps, progress) as advance,
    ):
        frames = _frames(models, steps, advance)
        if draft.suffix.lower() == ".mp4":
            try:
                write_mp4(frames, draft, _PER_SECOND)
            except EncodingError as error:
                raise OSError(f"cannot write {path}: {error}") from None
        else:
            stills = (frame.quantize(method=Image.Quantize.FASTOCTREE) for frame in frames)
            next(stills).save(
                draft, save_all=True, append_images=stills, duration=1000 // _PER_SECOND, loop=0
            )
