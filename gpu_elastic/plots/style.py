"""Units, clipping and colours, shared by all pictures. Data stay in SI; only labels are scaled."""

import math
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.cm import ScalarMappable
from matplotlib.colorbar import Colorbar
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import ScaledTranslation, blended_transform_factory

from gpu_elastic.arrays import Array

# Colour maps, and colours.
SIGNED = "RdBu_r"
UNSIGNED = "magma_r"
LINES = ("#1f5fa8", "#c2402a", "#2a8a4a")  # one for each component
SOURCE = "gold"
FIBRE = "#ff7f0e"
ALARM = "#b00020"
GRID = "0.9"
GROUND = "0.93"

PREFIXES = dict(zip(range(-15, 13, 3), [*"fpnµm", "", *"kMGT"], strict=True))
DEFAULT_CLIP = 99.5  # percent
MIN_CLIP_LEVEL = 0.03  # of the peak: below it, default clipping would show numerical noise


@dataclass(frozen=True)
class DisplayUnit:
    """A multiple of an SI unit, in which an axis or a value is labelled.

    Attributes:
        size: Its size in the SI unit, such as 1000 for km.
        name: Its symbol, which is "1" for a pure number.
    """

    size: float
    name: str

    @classmethod
    def fitting(cls, value: float, base: str) -> "DisplayUnit":
        """Return the multiple of the SI unit ``base`` in which a value is between 2 and 2000."""
        power = 3 * math.floor(math.log10(value / 2) / 3) if 1e-300 < value < np.inf else 0
        if base == "s" and value >= 0.5:
            power = 0
        if base == "m" and value < 1e8:
            power = min(power, 3)  # km, even for UTM coordinates
        if base.startswith("1"):
            return cls(10.0**power, (f"1e{power}{base[1:]}" if power else base))
        name = PREFIXES[power] + base if power in PREFIXES else f"1e{power} {base}"
        return cls(10.0**power, name)

    def label(self, text: str) -> str:
        """Return the text with the unit after it, as in "time (ms)"."""
        return text if self.name == "1" else f"{text} ({self.name})"

    def show(self, value: float, digits: int = 4) -> str:
        """Format a value that is given in SI units, as in "250 ms"."""
        rounded = float(f"{value / self.size:.{digits}g}")
        if self.name == "1":
            return f"{rounded:g}"
        separator = " \u00d7 " if self.name.startswith("1e") else " "
        return f"{rounded:g}{separator}{self.name}"

    def mark(self, axis: Axis, text: str) -> None:
        """Put ticks and a label in this unit on an axis whose data are in SI units."""
        axis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], min_n_ticks=3))
        # Adding 0 turns -0.0 into 0.0.
        axis.set_major_formatter(
            lambda value, _: f"{round(value / self.size, 9) + 0:.12g}".replace("-", "\u2212")
        )
        axis.set_label_text(self.label(text))


def clip_level(arrays: list[Array], clip: float | None) -> float:
    """Return the ``clip``-th percentile of the magnitudes, or their peak where that is zero."""
    magnitudes = np.concatenate([np.abs(array[np.isfinite(array)]) for array in arrays])
    peak = float(magnitudes.max(initial=0.0))
    if peak == 0:
        return 0.0
    level = float(np.percentile(magnitudes, clip or DEFAULT_CLIP))
    return (level or peak) if clip else max(level, MIN_CLIP_LEVEL * peak)


def colour_bar(
    axes: Axes, colours: ScalarMappable, text: str, unit: DisplayUnit, extend: str
) -> Colorbar:
    """Add a colour bar as tall as the axes, which a fixed aspect can make less than their slot."""
    right_edge = ScaledTranslation(1, 0, cast(Any, axes.transAxes))
    inches_from_edge = axes.figure.dpi_scale_trans + right_edge
    transform = blended_transform_factory(inches_from_edge, axes.transAxes)
    bar_axes = axes.inset_axes((0.12, 0.0, 0.14, 1.0), transform=transform)
    bar = axes.figure.colorbar(colours, cax=bar_axes, extend=extend)
    unit.mark(bar.ax.yaxis, text)
    return bar


def quantity_label(quantity: str, component: str = "") -> str:
    """Return a label such as "z velocity", "strain rate" or "velocity magnitude"."""
    name = quantity.replace("_", " ")
    return f"{name} magnitude" if component == "magnitude" else f"{component} {name}".strip()


def shortened(name: str, max_length: int = 24) -> str:
    """Return a name on one line, cut off with an ellipsis if it is too long."""
    name = " ".join(name.split())
    return name if len(name) <= max_length else name[: max_length - 1] + "…"
