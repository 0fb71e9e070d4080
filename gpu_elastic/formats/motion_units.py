"""Units of displacement, velocity and acceleration, in their usual spellings."""

import re
import unicodedata
from dataclasses import dataclass
from typing import Any

from gpu_elastic import checks
from gpu_elastic.errors import InputError

GRAVITY = 9.80665  # m/s^2
QUANTITIES = ("displacement", "velocity", "acceleration")
_LENGTHS = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "nm": 1e-9, "in": 0.0254, "ft": 0.3048}
# Substitutions, applied in order, that bring a spelling to a name in _UNITS.
_SPELLINGS = {
    r"\^|\*\*|[{}$'\s]|\.$": "",
    "[\u2212\u207b\u2013]": "-",
    "centi": "c",
    "milli": "m",
    "micro|\u03bc": "u",
    "nano": "n",
    "met(re|er)s?": "m",
    "inch(es)?": "in",
    "feet|foot": "ft",
    "^percent": "%",
    "sec(ond)?s?": "s",
    "per|_": "/",
    "[.*\u00b7\u22c5/]?s-([12])": r"/s\1",
    r"/s1$": "/s",
    r"/s/?s$|/s/2$|/\(?s[*.]s\)?$|/ssquared$": "/s2",
    "^(g|gal|kine)s$": r"\1",
    "^gal$": "cm/s2",
    "^kine$": "cm/s",
}


@dataclass(frozen=True)
class MotionUnit:
    """A unit of ground motion.

    Attributes:
        name: its standard spelling, such as "cm/s2".
        size: its value in SI units.
        order: the order of the time derivative: 0 for displacement, up to 2 for acceleration.
    """

    name: str
    size: float
    order: int

    @property
    def quantity(self) -> str:
        return QUANTITIES[self.order]


_UNITS = [
    MotionUnit("g", GRAVITY, 2),
    MotionUnit("%g", 1e-2 * GRAVITY, 2),
    MotionUnit("mg", 1e-3 * GRAVITY, 2),
    *(
        MotionUnit(name + rate, size, order)
        for order, rate in enumerate(("", "/s", "/s2"))
        for name, size in _LENGTHS.items()
    ),
]


def find(text: str) -> MotionUnit | None:
    """Return the unit that some text spells, or None."""
    name = unicodedata.normalize("NFKC", text[:60]).lower()  # NFKC makes superscripts plain
    for pattern, spelling in _SPELLINGS.items():
        name = re.sub(pattern, spelling, name)
    return next((unit for unit in _UNITS if unit.name == name), None)


def named(key: str, text: Any) -> MotionUnit:
    """Return the unit that the value of ``key`` spells, or raise `InputError`."""
    if unit := find(checks.text(key, text)):
        return unit
    raise InputError(
        f"{key} = {checks.shown(text)} is not known. Give g, %g, mg or gal, or a length "
        f"({', '.join(_LENGTHS)}) alone or with /s or /s2"
    )
