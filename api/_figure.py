"""A Matplotlib figure that a notebook shows without pyplot, whose global state a library leaves alone."""

import io

from matplotlib.figure import Figure


class Picture(Figure):
    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()
