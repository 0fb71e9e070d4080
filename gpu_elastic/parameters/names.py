"""Choosing parameters and quantities by name, and giving parameters other values."""

from dataclasses import replace
from typing import Any

from gpu_elastic import checks
from gpu_elastic.arrays import Array
from gpu_elastic.errors import InputError, within
from gpu_elastic.model.case import Case
from gpu_elastic.model.domain import Domain
from gpu_elastic.model.fields import Gridded
from gpu_elastic.model.wavelets import Sampled
from gpu_elastic.parameters.traced import Key, Parameters


def with_values(case: Case, values: dict[str, Array]) -> Case:
    """Return a case in which some parameters, by name, have other values. It is checked anew."""
    parameters = Parameters(case)
    changes: dict[tuple[str, int], dict[str, Any]] = {}  # by the owner's group and number
    for key in named(parameters, list(values)):
        replacement = _replacement(parameters, key, values[str(key)])
        changes.setdefault((key.group, key.number), {})[key.name] = replacement

    def updated(group: str, owners: Any) -> list[Any]:
        """Return the layers, bodies or sources of a group, with their changes."""
        new_owners = []
        for number, owner in enumerate(owners):
            if attributes := changes.get((group, number)):
                with within(f"{group}[{number}]"):
                    if group != "sources":
                        attributes = {"material": replace(owner.material, **attributes)}
                    owner = replace(owner, **attributes)
            new_owners.append(owner)
        return new_owners

    domain: Any = case.domain
    if isinstance(domain, Domain):
        domain = replace(domain, layers=updated("layers", domain.layers))
    else:
        domain = updated("layers", domain)
    bodies = updated("bodies", case.bodies)
    sources = updated("sources", case.sources)
    return replace(case, domain=domain, bodies=bodies, sources=sources)


def _replacement(parameters: Parameters, key: Key, values: Array) -> Any:
    """Return a parameter of the same type as the case's, with other values."""
    original = parameters.originals[key]
    shape = parameters.value(key).shape
    if values.shape != shape:
        message = f"{key} has shape {values.shape}, but {shape} in the case"
        if isinstance(original, float):
            message += ". To vary it in space, give the case a Gridded"
        raise InputError(message)
    with within(str(key)):
        if isinstance(original, Gridded):  # the values are in the order that the user's axes had
            x = original.x[::-1] if 0 in original._falling else original.x
            z = original.z[::-1] if 1 in original._falling else original.z
            return replace(original, values=values, x=x, z=z)
        if isinstance(original, Sampled):
            return replace(original, values=values)
        return values.tolist()


def named(parameters: Parameters, names: Any) -> list[Key]:
    """Return the keys of the parameters that have one name or several."""
    keys = {str(key): key for key in parameters.originals}
    return [keys[name] for name in chosen("parameters", names, list(keys))]


def chosen(argument: str, value: Any, known: list[str]) -> list[str]:
    """Return an argument's one or several names as a list. They must be distinct and ``known``."""
    names = [value] if isinstance(value, str) else list(checks.instances(argument, value, str))
    if not names:
        raise InputError(f"{argument} is empty")
    for name in names:
        if name not in known:
            owner = name.partition(".")[0]
            siblings = [option for option in known if option.partition(".")[0] == owner]
            options = ", ".join((siblings or known)[:12])
            raise InputError(f"{argument} names {name!r}, but there are {options}")
        if names.count(name) > 1:
            raise InputError(f"{argument} names {name!r} twice")
    return names
