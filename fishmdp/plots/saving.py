"""A view as a PNG image, with no display."""

from __future__ import annotations

import io

from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from fishmdp.plots.style import FIGURE
from fishmdp.plots.views import draw
from fishmdp.support.io.archive import writing
from fishmdp.support.types import PathLike

_DPI = 150
_COMPRESSION = 3  # of 9: higher levels take longer than the drawing, to save a fifth of the size


def as_png(result: object, what: str | None, **options: object) -> bytes:
    """Return a view of a result, named as for `draw`, as the bytes of a PNG file."""
    figure = Figure(**FIGURE, dpi=_DPI)
    canvas = FigureCanvasAgg(figure)
    draw(result, what, figure.add_subplot(), **options)
    canvas.draw()  # savefig would work out the layout twice
    image = Image.frombuffer("RGBA", canvas.get_width_height(), canvas.buffer_rgba())
    file = io.BytesIO()
    image.convert("RGB").save(file, "png", dpi=(_DPI, _DPI), compress_level=_COMPRESSION)
    return file.getvalue()


def save_figure(result: object, what: str | None, path: PathLike, **options: object) -> bytes:
    """Write a view under exactly this name, whole or not at all, and return the image."""
    image = as_png(result, what, **options)
    with writing(path) as file:
        file.write(image)
    return image
