"""Movies of one or more spatial models, side by side."""

import math
import signal
import subprocess
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import chain
from pathlib import Path

from PIL import Image

from mesa_sir.epidemic.calendar import as_day, step_of
from mesa_sir.errors import InputError
from mesa_sir.framework.base import EpidemicModel
from mesa_sir.methods import METHODS, method_label
from mesa_sir.support.atomic import MOVIES, PathLike, atomic_path, check_writable
from mesa_sir.support.display import Advance, listed, progress_bar, summary_of
from mesa_sir.support.settings import Steps, checked, several
from mesa_sir.viz.pictures.colours import STATE, ColourBy, may_come, name_in, require
from mesa_sir.viz.pictures.curves import GrowingCurves
from mesa_sir.viz.pictures.drawing import (
    Models,
    coloured_frames,
    frame_of,
    has_only_curves,
    joined,
    require_only_states,
)

# Encoding frames as MP4. ffmpeg is run from here, since imageio-ffmpeg ignores its exit status.

_MOST_BITS = "4M"
"""The highest bit rate, per second."""


class EncodingError(OSError):
    """ffmpeg did not write the whole movie. The message is the cause and the remedy."""


def write_mp4(frames: Iterator[Image.Image], path: Path, per_second: int) -> None:
    """Write RGB frames of one size."""
    first = next(frames)
    command = _command(first.size, per_second, path)
    # A pipe that nobody reads would fill up and stop ffmpeg.
    with tempfile.TemporaryFile() as log:
        status = _run(command, chain([first], frames), log.fileno())
        if status != 0:
            log.seek(0)
            cause = _cause(status, log.read().decode(errors="replace"))
            raise EncodingError(f"ffmpeg failed ({cause}); check the free space, or write a .gif")


def _command(size: tuple[int, int], per_second: int, path: Path) -> list[str]:
    import imageio_ffmpeg

    try:
        program = imageio_ffmpeg.get_ffmpeg_exe()
    except RuntimeError:
        raise EncodingError("ffmpeg was not found; install it, or write a .gif") from None
    width, height = size
    stop_at_errors = ["-v", "error", "-xerror"]
    source = ["-f", "rawvideo", "-pix_fmt", "rgb24", "-s", f"{width}x{height}"]
    even_sides = ["-vf", f"pad={width + width % 2}:{height + height % 2}:color=white"]
    # Moving people are nearly noise, which at a fixed quality would fill over a megabyte a second.
    at_most = ["-maxrate", _MOST_BITS, "-bufsize", _MOST_BITS]
    encoding = ["-pix_fmt", "yuv420p", "-crf", "18", *at_most]
    reading = [*source, "-r", str(per_second), "-i", "-"]
    return [program, *stop_at_errors, *reading, *even_sides, *encoding, "-y", f"file:{path}"]


def _run(command: list[str], frames: Iterator[Image.Image], log: int) -> int:
    """Feed the frames to ffmpeg, and return its exit status. It never outlives this call."""
    ffmpeg = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=log, stderr=log)
    assert ffmpeg.stdin is not None
    try:
        for frame in frames:
            ffmpeg.stdin.write(frame.tobytes())
        ffmpeg.stdin.close()
        return ffmpeg.wait()
    except BrokenPipeError:
        return ffmpeg.wait() or 1  # to stop before the last frame is a failure too
    finally:
        ffmpeg.kill()
        ffmpeg.wait()
        with suppress(BrokenPipeError):
            ffmpeg.stdin.close()


def _cause(status: int, log: str) -> str:
    if status < 0:
        return signal.strsignal(-status) or f"signal {-status}"
    lines = log.strip().splitlines()
    return lines[0].rpartition(": ")[2] if lines else f"exit status {status}"


_MOST_FRAMES = 400
_PER_SECOND = 10


def _filmed_steps(steps: int) -> list[int]:
    return [*range(0, steps, math.ceil(steps / _MOST_FRAMES) or 1), steps]


def _moments(
    models: Models, mapped: Models, steps: int, name: str, advance: Advance
) -> Iterator[Models]:
    """Step the models, and yield the `mapped` models for each frame. They must offer `name`."""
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


def _with_curves(
    frames: Iterator[Image.Image | None], curves: GrowingCurves, steps: int
) -> Iterator[Image.Image]:
    """Each frame, if there is one, and to its right the curves up to its step."""
    for frame, step in zip(frames, _filmed_steps(steps), strict=True):
        yield joined([frame, curves.image(step)], across=True) if frame else curves.image(step)


def _write_html(
    models: Models, moments: Iterator[Models], colour_by: ColourBy | None, path: Path
) -> None:
    from mesa_sir.viz.page.recording import Recording  # the page's libraries take long to import

    recording = Recording(models)
    if (count := len(recording.chart.sides)) > 2:
        raise InputError(f"an .html file shows one model or two, not {count}; write a .gif or .mp4")
    if len({model.epidemic_run.time for model in models}) > 1:
        raise InputError("the models are at different steps; bring them to the same step")
    for _ in moments:
        recording.record(colour_by or STATE)
    labels = [method_label(side.method, side.epidemic) for side in recording.chart.sides]
    captions = [listed(summary_of(model).parameters) for model in models]
    page = recording.as_html(f"A run of the {' and the '.join(labels)}", captions, _PER_SECOND, {})
    path.write_text(page, "utf-8")


def save_movie(
    models: EpidemicModel | Sequence[EpidemicModel],
    path: PathLike,
    steps: int = 100,
    progress: bool = False,
    colour_by: ColourBy | None = None,
    curves: bool = False,
) -> None:
    """Step a model, or a list of them, and film it in about 400 frames at most.

    Args:
        models: A spatial model, or a list of models to show side by side.
        path: A .gif or .mp4 file, or an .html file that plays and scrubs in any browser. An MP4
            takes about half a megabyte a second at most.
        steps: How many steps the models take, or the date up to which they go.
        progress: Whether to show a progress bar.
        colour_by: As in `draw`. One legend holds for all the frames and models.
        curves: Whether to add the curves, with the parameters, beside the maps of a GIF or an MP4.
            Well-mixed models and large networks appear only in the curves. An .html file always
            has the curves.
    """
    models = several(models)
    if not models:
        raise InputError("models=[]: there is nothing to film")
    if day := as_day(steps):
        steps = step_of(day, models[0].epidemic.start_date, "steps") - models[0].epidemic_run.time
    steps = checked("steps", steps, Steps)
    drawable = tuple(model for model in models if not has_only_curves(model))
    is_html = Path(path).suffix.lower() == ".html"
    curves = checked("curves", curves, bool) or is_html or drawable != models
    mapped = drawable
    if curves:
        spatial = tuple(model for model in drawable if METHODS[model.method].spatial)
        mapped = spatial if spatial or drawable != models else models
    if not mapped:
        require_only_states(colour_by)
    with (
        atomic_path(check_writable(path, MOVIES)) as draft,
        progress_bar("Filming", steps, progress) as advance,
    ):
        moments = _moments(models, mapped, steps, name_in(colour_by), advance)
        if is_html:
            _write_html(models, moments, colour_by, draft)
            return
        panel = GrowingCurves(models, steps) if curves else None
        frames: Iterator[Image.Image] = map(frame_of, moments)
        if colour_by is not None and name_in(colour_by) != STATE:
            frames = coloured_frames(moments, colour_by)
        if panel:
            frames = _with_curves(frames if mapped else (None for _ in moments), panel, steps)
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
