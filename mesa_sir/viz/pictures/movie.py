"""Movies of one or more spatial models, side by side."""

import math
from collections.abc import Iterator, Sequence

from PIL import Image

from mesa_sir.atomic import MOVIES, PathLike, atomic_path, check_writable
from mesa_sir.epidemic.settings import Steps, checked, several
from mesa_sir.errors import InputError
from mesa_sir.models.base import EpidemicModel
from mesa_sir.progress import Advance, progress_bar
from mesa_sir.viz.pictures.colour_key import ColourBy, name_in
from mesa_sir.viz.pictures.frames import Models, coloured_frames, frame_of
from mesa_sir.viz.pictures.mp4 import EncodingError, write_mp4
from mesa_sir.viz.pictures.values import STATE, may_come, require

_MOST_FRAMES, _PER_SECOND = 400, 10


def _moments(models: Models, steps: int, name: str, advance: Advance) -> Iterator[Models]:
    """Step the models, and give them whenever a frame is due. They have to offer the `name`."""
    for model in models:
        if not (steps and may_come(model)):
            require(model, name)
    yield models
    for step in range(1, steps + 1):
        for model in models:
            model.step()
            if step == 1:
                require(model, name)
        advance(1)
        if step % math.ceil(steps / _MOST_FRAMES) == 0 or step == steps:
            yield models


def save_movie(
    models: EpidemicModel | Sequence[EpidemicModel],
    path: PathLike,
    steps: int = 100,
    progress: bool = False,
    colour_by: ColourBy | None = None,
) -> None:
    """Step a model, or a list of them, and film it as GIF or MP4, in about 400 frames at most.

    `colour_by` is as in `draw`, and one legend holds for all the frames and models.
    """
    models, steps = several(models), checked("steps", steps, Steps)
    if not models:
        raise InputError("models=[]: there is nothing to film")
    with (
        atomic_path(check_writable(path, MOVIES)) as draft,
        progress_bar("Filming", steps, progress) as advance,
    ):
        moments = _moments(models, steps, name_in(colour_by), advance)
        frames: Iterator[Image.Image] = map(frame_of, moments)
        if colour_by is not None and name_in(colour_by) != STATE:
            frames = coloured_frames(moments, colour_by)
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
