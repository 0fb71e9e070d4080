"""Validation of single values, with messages that name the key and the value."""

import difflib
import math
import numbers
import reprlib
from collections.abc import Iterable, Sequence
from typing import Any, TypeVar

import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.errors import InputError

T = TypeVar("T")


def scalar(value: Any) -> Any:
    """The NumPy scalar in a 0-d array. Anything else, and a masked value, stays as it is."""
    if getattr(value, "ndim", None) == 0 and not np.ma.is_masked(value):
        return np.asarray(value)[()]
    return value


def shown(value: Any) -> str:
    """A value as it appears in a message: its repr, shortened."""
    if np.ma.is_masked(value):
        return "a masked array" if value.ndim else "masked"
    try:
        return reprlib.repr(value.item() if isinstance(value, np.generic) else value)
    except ValueError:  # an integer too long to print
        return "a huge number"


def number(key: str, value: Any) -> float:
    if type(value) is float and math.isfinite(value):  # a fault's table has many thousands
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
    if number(key, value) <= 0:
        raise InputError(f"{key} = {shown(value)} must be positive")
    return float(value)


def whole(key: str, value: Any, least: int = 1) -> int:
    value = scalar(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{key} = {shown(value)} must be a whole number, at least {least}")
    return int(value)


def flag(key: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{key} = {shown(value)} must be true or false")
    return bool(value)


def text(key: str, value: Any) -> str:
    if not isinstance(value, str) or "\0" in value:
        raise InputError(f"{key} = {shown(value)} must be text (in quotes), without NUL")
    return str(value)


def pair(key: str, value: Any) -> tuple[float, float]:
    if not _is_list(value) or len(value) != 2:
        raise InputError(f"{key} = {shown(value)} must be a pair of numbers")
    return number(f"{key}[0]", value[0]), number(f"{key}[1]", value[1])


def suggestion(name: object, known: Iterable[object]) -> str:
    """The end of a message about an unknown name: the nearest known one, and all of them."""
    names = [str(option) for option in known]
    nearest = difflib.get_close_matches(str(name).lower()[:100], names, n=1, cutoff=0.5)
    hint = f"Did you mean '{nearest[0]}'? " if nearest else ""
    return f"{hint}The choices are {', '.join(names)}"


def choice(key: str, value: Any, options: Iterable[T]) -> T:
    options = list(options)
    value = scalar(value) if isinstance(scalar(value), numbers.Integral) else value
    for option in options:
        if isinstance(value, str | numbers.Integral) and value == option:
            return option
    raise InputError(f"{key} = {shown(value)} is not known. {suggestion(shown(value), options)}")


def instance(key: str, value: Any, *kinds: type) -> Any:
    if not isinstance(value, kinds):
        names = " or ".join(kind.__name__ for kind in kinds)
        raise InputError(f"{key} = {shown(value)} must be of type {names}")
    return value


def function(key: str, value: Any) -> Any:
    if not callable(value):
        raise InputError(f"{key} = {shown(value)} must be a function")
    return value


def listed(key: str, values: Any) -> tuple[Any, ...]:
    if not _is_list(values):
        raise InputError(f"{key} = {shown(values)} must be a list")
    return tuple(values)


def instances(key: str, values: Any, *kinds: type) -> tuple[Any, ...]:
    return tuple(instance(f"{key}[{i}]", v, *kinds) for i, v in enumerate(listed(key, values)))


def array(key: str, value: Any, ndim: int, finite: bool = True) -> Array:
    """A read-only float64 copy.

    One that need not be ``finite`` is a model: masked samples become NaN, and float32 stays
    float32 to spare memory.
    """
    try:
        given = np.ma.asarray(value, order="K")
    except (ValueError, TypeError, OverflowError):
        given = np.ma.asarray(None)
    if given.dtype.kind not in "fiu" or given.ndim != ndim:
        raise InputError(f"{key} = {shown(value)} must be a {ndim}-dimensional array of numbers")
    copy = np.array(given.data, np.float32 if given.dtype == np.float32 and not finite else float)
    if np.ma.is_masked(given):
        if finite:
            raise InputError(f"{key}{np.argwhere(given.mask)[0].tolist()} is masked: give a number")
        copy[given.mask] = np.nan
    if finite and not np.isfinite(copy).all():
        index = [int(i) for i in np.argwhere(~np.isfinite(copy))[0]]
        raise InputError(f"{key}{index} = {copy[tuple(index)]} must be finite")
    copy.flags.writeable = False
    return copy


def evaluated(key: str, value: Any, shape: tuple[int, ...]) -> Array:
    """What a user's function returned, as real numbers of the shape of its arguments."""
    try:
        if np.asarray(value).dtype.kind in "fiu" and not np.ma.is_masked(value):
            return np.broadcast_to(np.asarray(value, dtype=np.float64), shape)
    except (ValueError, TypeError):
        pass
    raise InputError(f"{key} returned {shown(value)}, not real numbers of shape {shape}")


def evaluated_pair(key: str, value: Any, shape: tuple[int, ...]) -> Array:
    """The (x, z) components that a user's function returned, stacked, and finite."""
    if not _is_list(value) or len(value) != 2:
        raise InputError(f"{key} returned {shown(value)}, not a pair of x and z components")
    result = np.stack([evaluated(key, component, shape) for component in value])
    if not np.isfinite(result).all():
        raise InputError(f"{key} returned {result[~np.isfinite(result)][0]}, which is not finite")
    return result


def evaluated_field(key: str, value: Any, shape: tuple[int, ...], names: Sequence[str]) -> Array:
    """The same for any components. A lone one need not be in a list."""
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


def _is_list(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.ndim > 0
    return isinstance(value, Sequence) and not isinstance(value, str | bytes)
