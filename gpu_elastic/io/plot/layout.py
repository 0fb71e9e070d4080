"""Figures of the right size for their panels."""

from collections.abc import Callable

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gpu_elastic.io.plot.scene import Scene

NewFigure = Callable[[float, float], Figure]  # of a width and height in inches
WIDTH = 10.5
BESIDE, ABOVE = 1.7, 0.6  # the room that a map's labels and colour bar take


def maps(new: NewFigure, scene: Scene, count: int) -> tuple[Figure, list[Axes]]:
    """Panels for a domain: one above the other if it is wide, else side by side."""
    if scene.aspect > 1.4 or count == 1:
        height = min((WIDTH - BESIDE) / scene.aspect, 6.5 if count == 1 else 10 / count)
        figure = new(max(height * scene.aspect + BESIDE, 7.0), count * (height + ABOVE) + 0.6)
        return figure, list(figure.subplots(count, 1, squeeze=False).flat)
    height = min(5.5, (15 / count - BESIDE) / scene.aspect)
    figure = new(count * (height * scene.aspect + BESIDE), height + ABOVE + 0.9)
    return figure, list(figure.subplots(1, count, squeeze=False).flat)
