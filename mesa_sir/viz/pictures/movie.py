"""Movies of one or more spatial models, side by side."""

import math
from collections.abc import Iterator, Sequence

from PIL import Image

from mesa_sir.atomic import MOVIES, PathLike, atomic_path, check_writable
from mesa_sir.epidemic.settings import Steps, checked, several
from mesa_sir.errors import InputError
from mesa_sir.models.base import EpidemicModel
from mesa_sir.models.methods import METHODS
from mesa_sir.progress import Advance, progress_bar
from mesa_sir.viz.pictures.colour_key import ColourBy, name_in
from mesa_sir.viz.pictures.frames import Models, coloured_frames, frame_of
from mesa_sir.viz.pictures.movie_curves import GrowingCurves
from mesa_sir.viz.pictures.mp4 import EncodingError, write_mp4
from mesa_sir.viz.pictures.values import STATE, may_come, require

_MOST_FRAMES = 400
_PER_SECOND = 10


def _filmed_steps(steps: int) -> list[int]:
    return [*range(0, steps, math.ceil(steps / _MOST_FRAMES) or 1), steps]


def _moments(
    models: Models, mapped: Models, steps: int, name: str, advance: Advance
) -> Iterator[Models]:
    """Step the models, and give the `mapped` whenever a frame is due. Those must offer `name`."""
    for model in mapped:
        if not (steps and may_come(model)):
            require(model, name)
    yield mapped
    due = set(_filmed_steps(steps))
    for step in range(1, steps + 1):
        for model in models:
            model.step()
        if step == 1:
            for model in mapped:
                require(model, name)
        advance(1)
        if step in due:
            yield mapped


def save_movie(
    models: EpidemicModel | Sequence[EpidemicModel],
    path: PathLike,
    steps: int = 100,
    progress: bool = False,
    colour_by: ColourBy | None = None,
    curves: bool = False,
) -> None:
    """Step a model, or a list of them, and film it as GIF or MP4, in about 400 frames at most.

    Args:
        models: A spatial model, or a list of models to show side by side.
        path: A .gif or .mp4 file. An MP4 takes about half a megabyte a second at most.
        steps: How many steps the models take.
        progress: Whether to show a progress bar.
        colour_by: As in `draw`. One legend holds for all the frames and models.
        curves: Whether to draw the curves, with the parameters, beside the maps. The list can then
            include well-mixed models, which appear only there.
    """
    models = several(models)
    steps = checked("steps", steps, Steps)
    if not models:
        raise InputError("models=[]: there is nothing to film")
    mapped = models
    if checked("curves", curves, bool):
        mapped = tuple(model for model in models if METHODS[model.method].spatial) or models
    with (
        atomic_path(check_writable(path, MOVIES)) as draft,
        progress_bar("Filming", steps, progress) as advance,
    ):
        panel = GrowingCurves(models, steps) if curves else None
        moments = _moments(models, mapped, steps, name_in(colour_by), advance)
        frames: Iterator[Image.Image] = map(frame_of, moments)
        if colour_by is not None and name_in(colour_by) != STATE:
            frames = coloured_frames(moments, colour_by)
        if panel:
            frames = map(panel.beside, frames, _filmed_steps(steps))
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
