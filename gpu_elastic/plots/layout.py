"""Figures of the right size for panels that show the domain."""

import math
from collections.abc import Callable

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gpu_elastic.plots.scene import Scene

NewFigure = Callable[[float, float], Figure]  # makes an empty figure of a width and a height
Drawing = Callable[[NewFigure], Figure]  # asks for such a figure, and draws on it

# All lengths are in inches.
WIDTH = 10.5
LEFT_MARGIN = 1.05  # of each panel, for its labels and colour bar
RIGHT_MARGIN = 1.15
BOTTOM_MARGIN = 0.55
TOP_MARGIN = 0.3
TITLE_HEIGHT = 0.35
LEGEND_HEIGHT = 0.35


def maps(new_figure: NewFigure, scene: Scene, count: int) -> tuple[Figure, list[Axes]]:
    """Return a figure, and ``count`` panels in it that have the domain's shape.

    Up to three go one above the other if the domain is wide, and otherwise side by side. They are
    placed by hand, since matplotlib's layouts cut off the labels of axes of fixed aspect.
    """
    lines = math.ceil(count / 3)
    per_line = math.ceil(count / lines)
    rows, columns = (per_line, lines) if scene.wide else (lines, per_line)
    available_width = (WIDTH if columns == 1 else 15 / columns) - LEFT_MARGIN - RIGHT_MARGIN
    height = min(available_width / scene.aspect, 6.0, 10 / rows)
    width = height * scene.aspect
    cell_width = LEFT_MARGIN + width + RIGHT_MARGIN
    cell_height = BOTTOM_MARGIN + height + TOP_MARGIN
    footer = 0.0 if scene.wide else LEGEND_HEIGHT
    figure_width = max(columns * cell_width, 6.0)
    figure_height = footer + rows * cell_height + TITLE_HEIGHT
    indent = (figure_width - columns * cell_width) / 2

    figure = new_figure(figure_width, figure_height)
    figure.set_layout_engine("none")
    panels = []
    for k in range(count):
        row, column = divmod(k, columns)
        x = indent + column * cell_width + LEFT_MARGIN
        y = footer + (rows - 1 - row) * cell_height + BOTTOM_MARGIN
        box = x / figure_width, y / figure_height, width / figure_width, height / figure_height
        panels.append(figure.add_axes(box))
    return figure, panels
