"""Units as files declare them, and their factors to SI."""

import math
import re
import unicodedata

from gpu_elastic import checks
from gpu_elastic.errors import InputError

_POUND = 0.45359237
# For each dimension, the factor from each unit to SI. Angles are in degrees.
_FACTORS = {
    "length": {"m": 1.0, "km": 1e3, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "ft": 0.3048},
    "time": {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9},
    "frequency": {"hz": 1.0, "khz": 1e3},  # in lower case, mega and milli look alike
    "force": {"n/m": 1.0, "kn/m": 1e3},
    "moment": {"n": 1.0, "nm/m": 1.0, "kn": 1e3},
    "speed": {"m/s": 1.0, "km/s": 1e3, "cm/s": 1e-2, "ft/s": 0.3048, "kft/s": 304.8, "mm/us": 1e3},
    "density": {
        "kg/m3": 1.0,
        "g/cm3": 1e3,
        "kg/dm3": 1e3,
        "t/m3": 1e3,
        "lb/ft3": _POUND / 0.3048**3,
    },
    "modulus": {"pa": 1.0, "kpa": 1e3, "mpa": 1e6, "gpa": 1e9, "bar": 1e5, "kbar": 1e8},
    "angle": {"deg": 1.0, "rad": 180 / math.pi},
    "ratio": {
        "1": 1.0,
        "none": 1.0,
        "dimensionless": 1.0,
        "unitless": 1.0,
        "%": 0.01,
        "percent": 0.01,
    },
}
# Other names of units. Each holds within its dimension only: as a speed, "ms" means m/s.
_ALIASES = {
    "speed": {"m/s": "ms mps", "km/s": "kms kmps m/ms", "ft/s": "fps f/s"},
    "density": {
        "kg/m3": "kgm3 k/m3 g/l",
        "g/cm3": "g/cc gcc gcm3 g/c3 g/ml kg/l mg/m3",  # the last is Mg: no solid weighs milligrams
        "lb/ft3": "pcf",
    },
    "modulus": {"pa": "n/m2", "kpa": "kn/m2", "mpa": "n/mm2 mn/m2", "gpa": "gn/m2"},
}
# The dimension of each parameter of a material, and then of every quantity that a file may hold.
MATERIAL_PARAMETERS = {
    **dict.fromkeys(("vp", "vs"), "speed"),
    "rho": "density",
    **dict.fromkeys(
        ("lambda", "mu", "c11", "c13", "c15", "c33", "c35", "c55", "c44", "c46", "c66"), "modulus"
    ),
    "tilt": "angle",
    **dict.fromkeys(("epsilon", "delta", "gamma", "qp", "qs"), "ratio"),
}
_DIMENSIONS = {
    **MATERIAL_PARAMETERS,
    **dict.fromkeys(("x", "z", "depth", "top", "thickness", "burial"), "length"),
    "time": "time",
    "delay": "time",
    "frequency": "frequency",
    "amplitude": "ratio",
    **dict.fromkeys(("fx", "fz", "fy"), "force"),
    **dict.fromkeys(("xx", "zz", "xz", "xy", "zy"), "moment"),
}
# Regular expressions and their replacements, applied in order to normalise a unit's spelling.
_SPELLINGS = {
    r"\b(m|metres?|meters?) ?(a\.?s\.?l\.?|a?msl)": "m",
    "kilo": "k",
    "centi": "c",
    "milli": "m",
    "micro|\u03bc": "u",
    "nano": "n",
    "met(re|er)s?": "m",
    "sec(ond)?s?": "s",
    r"gram(me)?s?|\bg(ms?|r)(?=[ ./_]|cc)": "g",
    "tonnes?": "t",
    "lit(re|er)s?": "l",
    r"\blbs\b": "lb",
    "pascals?": "pa",
    "feet|foot": "ft",
    "degrees?|\u00b0": "deg",
    "radians?": "rad",
    r"\^|\*\*|[{}$]|\.$": "",
    "[\u2212\u207b\u2013]": "-",
    r"(?:cubic|cu\.?) ?([a-z]+)": r"\g<1>3",
    r"c\.c": "cc",
    "[ _]per[ _]": "/",
    "[ _.*\u00b7\u22c5]?(cm|dm|ft|m|s)-([123])": r"/\1\2",
    "_": "/",
    r"(?<=[a-z])1\b| ": "",
}


def is_unit(word: str) -> bool:
    """Return whether a word is a known unit of any dimension."""
    return word != "1" and any(
        _normalise(word, dimension) in factors for dimension, factors in _FACTORS.items()
    )


def to_si(quantity: str, unit: str) -> float:
    """Return the factor from ``unit`` to SI for a quantity such as "vp". No unit means SI."""
    dimension = _DIMENSIONS.get(quantity)
    if dimension is None or unit.strip() in ("", "-"):
        return 1.0
    factors = _FACTORS[dimension]
    name = _normalise(unit, dimension)
    if name not in factors:
        raise InputError(
            f"the unit of {quantity}, {checks.shown(unit)}, is not one of {', '.join(factors)}"
        )
    return factors[name]


def _normalise(unit: str, dimension: str) -> str:
    """Return a unit as `_FACTORS` spells it."""
    unit = unicodedata.normalize("NFKC", unit.strip()[:60]).lower()  # lowers raised digits too
    for pattern, spelling in _SPELLINGS.items():
        unit = re.sub(pattern, spelling, unit)
    aliases = _ALIASES.get(dimension, {})
    return next((name for name, others in aliases.items() if unit in others.split()), unit)
