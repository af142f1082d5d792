"""The frame that every figure shares."""

import contextlib
import io
from collections.abc import Iterator
from pathlib import Path

import matplotlib.ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..util.files import writing

MOST_NAMED = 10  # series in a legend, and instances in a run's curves
_STYLE = {"text.parse_math": False, "font.size": 9, "axes.spines.top": False, "axes.spines.right": False}


class _ShownFigure(Figure):
    def _repr_png_(self) -> bytes:
        """Lets a notebook show the figure, even if it has not imported pyplot."""
        image = io.BytesIO()
        with matplotlib.rc_context(_STYLE):  # type: ignore[arg-type]
            self.savefig(image, format="png")
        return image.getvalue()


def _plain_ticks(axes: Axes) -> None:
    """Writes the ticks as plain text.

    Logarithmic ticks are mathtext by default, which is off so that users' names stay text.
    """
    for axis in (axes.xaxis, axes.yaxis):
        if axis.get_scale() != "linear":
            axis.set_major_formatter(lambda value, _: f"{value:g}")
            axis.set_minor_formatter(matplotlib.ticker.NullFormatter())


@contextlib.contextmanager
def panels(path: Path | None, count: int, columns: int = 3) -> Iterator[list[Axes]]:
    """Yields `count` axes, saved to `path` at the end if there is one."""
    columns = min(columns, count)
    rows = -(-count // columns)
    with matplotlib.rc_context(_STYLE):  # type: ignore[arg-type]
        figure = _ShownFigure((max(4.0 * columns, 6.0), 3.2 * rows + 0.2), dpi=100, layout="constrained")
        yield [figure.add_subplot(rows, columns, k + 1) for k in range(count)]
        for axes in figure.axes:
            _plain_ticks(axes)
        if path:
            with writing(path):
                figure.savefig(path)
