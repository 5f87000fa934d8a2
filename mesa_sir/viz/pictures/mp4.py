"""Encoding frames as MP4. ffmpeg is run from here, since imageio-ffmpeg ignores its exit status."""

import signal
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain
from pathlib import Path

from PIL import Image

_MOST_BITS = "4M"
"""In one second of a movie."""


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
