"""Movies of one or more spatial models, side by side."""

import math
from collections.abc import Iterator, Sequence

from PIL import Image

from mesa_sir.atomic import MOVIES, PathLike, atomic_path, check_writable
from mesa_sir.epidemic.settings import Steps, checked, several
from mesa_sir.errors import InputError
from mesa_sir.models.base import EpidemicModel
from mesa_sir.progress import Advance, progress_bar
from mesa_sir.viz.pictures.frames import frame_of
from mesa_sir.viz.pictures.mp4 import EncodingError, write_mp4

_MOST_FRAMES, _PER_SECOND = 400, 10


def _frames(models: Sequence[EpidemicModel], steps: int, advance: Advance) -> Iterator[Image.Image]:
    yield frame_of(models)
    for step in range(1, steps + 1):
        for model in models:
            model.step()
        advance(1)
        if step % math.ceil(steps / _MOST_FRAMES) == 0 or step == steps:
            yield frame_of(models)


def save_movie(
    models: EpidemicModel | Sequence[EpidemicModel],
    path: PathLike,
    steps: int = 100,
    progress: bool = False,
) -> None:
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
