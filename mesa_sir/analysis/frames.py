"""The DataFrame of a result: pandas' own, with its caveats and a plot that makes sense."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple, SupportsIndex

import pandas as pd
from pandas.plotting import PlotAccessor

from mesa_sir.support.display import Summary, plotted

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FEW_COLUMNS = 16
"""Up to so many columns are wrapped. pandas would hide the middle ones, which may hold a mean."""
_SEEDS = ("Seed", "seed")
_CHOOSING_COLUMNS = ("x", "y", "by", "column", "subplots")
"""With any of these keywords of pandas, the seed is either asked for or does no harm."""


class _Rows(NamedTuple):
    """A frame as pandas shows it, to stand in a summary."""

    frame: pd.DataFrame

    def as_text(self) -> str:
        most = pd.get_option("display.max_columns")
        if most == 0 and len(self.frame.columns) <= _FEW_COLUMNS:
            most = _FEW_COLUMNS
        with pd.option_context("display.max_columns", most):
            return pd.DataFrame.__repr__(self.frame)

    def as_html(self) -> str:
        return pd.DataFrame._repr_html_(self.frame)


class _Plot(PlotAccessor):
    """pandas' `plot`, without the seed unless you choose the columns. With no arguments at all,
    a whole result draws its own figure."""

    def __call__(self, *args: object, **kwargs: object) -> Any:
        frame = self._parent
        if frame._draw and not args and not kwargs:  # noqa: SLF001
            return frame._draw(frame).axes[0]  # noqa: SLF001
        choices = [kwargs.get(name) for name in _CHOOSING_COLUMNS]
        if not args and all(choice is None or choice is False for choice in choices):
            others = ~frame.columns.isin(_SEEDS)
            frame = frame.loc[:, others] if others.any() else frame
        return PlotAccessor(frame)(*args, **kwargs)


class _AnyFrame(type):
    """`assert_frame_equal(a, b)` demands `isinstance(a, type(b))`, where a may be a plain frame."""

    def __instancecheck__(cls, instance: object) -> bool:
        return isinstance(instance, pd.DataFrame)


class ResultFrame(pd.DataFrame, metaclass=_AnyFrame):
    """A DataFrame that shows a summary around its rows.

    A frame that is worked out from it has no summary, since that may no longer be true of it.
    """

    _about: Summary | None = None
    _draw: Callable[[pd.DataFrame], "Figure"] | None = None

    plot = property(_Plot, doc=_Plot.__doc__)

    @property
    def _constructor(self) -> type["ResultFrame"]:
        return ResultFrame

    def __reduce_ex__(self, protocol: SupportsIndex) -> tuple[object, ...]:
        """It is pickled as a plain frame, which opens where this package is not installed."""
        return object.__new__, (pd.DataFrame,), self.__getstate__()

    def _as_summary(self) -> Summary:
        about = about_frame(self)
        return about._replace(parts=[_Rows(self), *about.parts])

    def __repr__(self) -> str:
        return self._as_summary().as_text() if self._about else super().__repr__()

    def _repr_html_(self) -> str | None:
        if self._about and pd.get_option("display.notebook_repr_html"):
            return self._as_summary().as_html()
        return super()._repr_html_()


def as_result(rows: pd.DataFrame, about: Summary, drawn_by: str, **options: object) -> pd.DataFrame:
    """The same rows, shown within `about`. Their `plot()` calls the module:function `drawn_by` of
    `viz.figures`, with the frame and the `options`."""
    frame = ResultFrame(rows)
    frame.attrs = rows.attrs
    frame._about = about  # noqa: SLF001
    frame._draw = partial(plotted, drawn_by, **options)  # noqa: SLF001
    return frame


def about_frame(frame: pd.DataFrame) -> Summary:
    """The summary that `as_result` gave a frame. For any other frame it is empty."""
    return vars(frame).get("_about") or Summary()
