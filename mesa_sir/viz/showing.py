"""Showing a figure exactly once, in a notebook or a window."""

import io

import matplotlib
from matplotlib.figure import Figure


def to_png(figure: Figure, dpi: float = 110) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=dpi, pil_kwargs={"compress_level": 3})
    return buffer.getvalue()


class ShownFigure(Figure):
    """Shows in a notebook, whether or not pyplot has it."""

    _repr_png_ = to_png

    def _repr_mimebundle_(self, **_: object) -> None:
        """A notebook calls this as it shows the figure. Then pyplot must let go of it, or it would
        show it again at the end of the cell."""
        if self.canvas.manager and "inline" in matplotlib.get_backend():
            from matplotlib import pyplot

            pyplot.close(self)


def hand_to_pyplot(figure: Figure) -> None:
    """Make it pyplot's current figure, which shows at the end of a cell or at `pyplot.show()`."""
    from matplotlib import pyplot

    pyplot.figure(FigureClass=lambda *_, **__: figure)  # type: ignore[arg-type]
