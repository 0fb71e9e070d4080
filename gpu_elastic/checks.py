"""Validation of input values, with messages that name the key and the value.

A check takes the ``key`` that its message names, and a value. It returns the value as a plain
Python type, or raises `InputError`.
"""

import difflib
import math
import numbers
import reprlib
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeAlias, TypeVar

import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.errors import InputError

T = TypeVar("T")
Check: TypeAlias = Callable[[str, Any], Any]


def scalar(value: Any) -> Any:
    """Return the NumPy scalar in a 0-d array. Any other value, or a masked one, is unchanged."""
    if getattr(value, "ndim", None) == 0 and not np.ma.is_masked(value):
        return np.asarray(value)[()]
    return value


def shown(value: Any) -> str:
    """Return a value as it appears in a message: its repr, shortened."""
    if np.ma.is_masked(value):
        return "a masked array" if value.ndim else "masked"
    try:
        return reprlib.repr(value.item() if isinstance(value, np.generic) else value)
    except ValueError:  # an integer too long to print
        return "a huge number"


def number(key: str, value: Any) -> float:
    """Check for a finite real number."""
    if type(value) is float and math.isfinite(value):  # a fast path for long tables of sources
        return value
    value = scalar(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError(f"{key} = {shown(value)} must be a number")
    try:
        if math.isfinite(value):
            return float(value)
    except OverflowError:
        pass
    raise InputError(f"{key} = {shown(value)} must be finite")


def positive(key: str, value: Any) -> float:
    """Check for a finite number above zero."""
    if number(key, value) <= 0:
        raise InputError(f"{key} = {shown(value)} must be positive")
    return float(value)


def integer(key: str, value: Any, least: int = 1) -> int:
    """Check for an integer that is at least ``least``."""
    value = scalar(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{key} = {shown(value)} must be a whole number, at least {least}")
    return int(value)


def flag(key: str, value: Any) -> bool:
    """Check for a boolean."""
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{key} = {shown(value)} must be true or false")
    return bool(value)


def text(key: str, value: Any) -> str:
    """Check for a string without NUL, which HDF5 cannot store."""
    if not isinstance(value, str) or "\0" in value:
        raise InputError(f"{key} = {shown(value)} must be text (in quotes), without NUL")
    return str(value)


def pair(key: str, value: Any) -> tuple[float, float]:
    """Check for a list of two finite numbers."""
    if not _is_list(value) or len(value) != 2:
        raise InputError(f"{key} = {shown(value)} must be a pair of numbers")
    return number(f"{key}[0]", value[0]), number(f"{key}[1]", value[1])


def suggestion(name: object, known: Iterable[object]) -> str:
    """Return the end of a message about an unknown name: the nearest known one, then all."""
    names = [str(option) for option in known]
    nearest = difflib.get_close_matches(str(name).lower()[:100], names, n=1, cutoff=0.5)
    hint = f"Did you mean '{nearest[0]}'? " if nearest else ""
    return f"{hint}The choices are {', '.join(names)}"


def choice(key: str, value: Any, options: Iterable[T]) -> T:
    """Check for one of the ``options``, which are strings or integers."""
    options = list(options)
    if isinstance(scalar(value), numbers.Integral):
        value = scalar(value)
    for option in options:
        if isinstance(value, str | numbers.Integral) and value == option:
            return option
    raise InputError(f"{key} = {shown(value)} is not known. {suggestion(shown(value), options)}")


def instance(key: str, value: Any, *kinds: type) -> Any:
    """Check for an instance of one of the types ``kinds``."""
    if not isinstance(value, kinds):
        names = " or ".join(kind.__name__ for kind in kinds)
        raise InputError(f"{key} = {shown(value)} must be of type {names}")
    return value


def function(key: str, value: Any) -> Any:
    """Check for a callable."""
    if not callable(value):
        raise InputError(f"{key} = {shown(value)} must be a function")
    return value


def listed(key: str, values: Any) -> tuple[Any, ...]:
    """Check for a sequence or an array, and return it as a tuple."""
    if not _is_list(values):
        raise InputError(f"{key} = {shown(values)} must be a list")
    return tuple(values)


def instances(key: str, values: Any, *kinds: type) -> tuple[Any, ...]:
    """Check for a sequence of instances of the types ``kinds``, and return it as a tuple."""
    return tuple(instance(f"{key}[{i}]", v, *kinds) for i, v in enumerate(listed(key, values)))


def array(key: str, value: Any, ndim: int, finite: bool = True) -> Array:
    """Check for an array of real numbers, and return a read-only float64 copy.

    ``finite=False`` is for gridded models: masked samples become NaN, and float32 stays float32
    to spare memory.
    """
    try:
        original = np.ma.asarray(value, order="K")
    except (ValueError, TypeError, OverflowError):
        original = np.ma.asarray(None)
    if original.dtype.kind not in "fiu" or original.ndim != ndim:
        raise InputError(f"{key} = {shown(value)} must be a {ndim}-dimensional array of numbers")
    dtype = np.float32 if original.dtype == np.float32 and not finite else float
    copy = np.array(original.data, dtype)
    if np.ma.is_masked(original):
        if finite:
            index = np.argwhere(original.mask)[0].tolist()
            raise InputError(f"{key}{index} is masked: give a number")
        copy[original.mask] = np.nan
    if finite and not np.isfinite(copy).all():
        index = np.argwhere(~np.isfinite(copy))[0].tolist()
        raise InputError(f"{key}{index} = {copy[tuple(index)]} must be finite")
    copy.flags.writeable = False
    return copy


def evaluated(key: str, value: Any, shape: tuple[int, ...]) -> Array:
    """Check that a user's function returned real numbers, and broadcast them to ``shape``."""
    try:
        if np.asarray(value).dtype.kind in "fiu" and not np.ma.is_masked(value):
            return np.broadcast_to(np.asarray(value, dtype=np.float64), shape)
    except (ValueError, TypeError):
        pass
    raise InputError(f"{key} returned {shown(value)}, not real numbers of shape {shape}")


def evaluated_pair(key: str, value: Any, shape: tuple[int, ...]) -> Array:
    """Check that a user's function returned finite x and z components, and stack them."""
    if not _is_list(value) or len(value) != 2:
        raise InputError(f"{key} returned {shown(value)}, not a pair of x and z components")
    result = np.stack([evaluated(key, component, shape) for component in value])
    if not np.isfinite(result).all():
        raise InputError(f"{key} returned {result[~np.isfinite(result)][0]}, which is not finite")
    return result


def evaluated_field(key: str, value: Any, shape: tuple[int, ...], names: Sequence[str]) -> Array:
    """Check that a user's function returned the components ``names``, and stack them.

    A single component need not be in a list.
    """
    if len(names) == 2:
        return evaluated_pair(key, value, shape)
    if isinstance(value, list | tuple):
        if len(value) != 1:
            raise InputError(f"{key} returned {shown(value)}, not the {names[0]} component alone")
        (value,) = value
    return evaluated_pair(key, [value, 0.0], (1, *shape))[0]


def assign(owner: object, **values: object) -> None:
    """Store validated values on a frozen dataclass."""
    for name, value in values.items():
        object.__setattr__(owner, name, value)


def validate(owner: object, **field_checks: Check) -> None:
    """Check fields of a frozen dataclass, in order, and store what each check returns."""
    for name, check in field_checks.items():
        object.__setattr__(owner, name, check(name, getattr(owner, name)))


def validate_optional(owner: object, **field_checks: Check) -> None:
    """Do as `validate`, but pass over the fields that are None."""
    for name, check in field_checks.items():
        if getattr(owner, name) is not None:
            validate(owner, **{name: check})


def _is_list(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.ndim > 0
    return isinstance(value, Sequence) and not isinstance(value, str | bytes)
