"""Parameters and quantities by name: choosing some, and giving parameters other values."""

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
    """A case in which some parameters, by name, have other values. It is checked anew."""
    known = Parameters(case)
    new: dict[Key, Any] = {}
    for key in named(known, list(values)):
        given, own = known.given[key], values[str(key)]
        if own.shape != (shape := known.value(key).shape):
            remedy = ". To vary it in space, give the case a Gridded" * isinstance(given, float)
            raise InputError(f"{key} has shape {own.shape}, but {shape} in the case{remedy}")
        with within(str(key)):
            if isinstance(given, Gridded):
                x, z = (
                    a[::-1] if k in given._falling else a for k, a in enumerate((given.x, given.z))
                )
                new[key] = replace(given, values=own, x=x, z=z)
            else:
                new[key] = (
                    replace(given, values=own) if isinstance(given, Sampled) else own.tolist()
                )

    def renewed(group: str, owners: Any) -> list[Any]:
        found = list(owners)
        for number in {key.number for key in new if key.group == group}:
            own = {key.name: new[key] for key in new if key[:2] == (group, number)}
            with within(f"{group}[{number}]"):
                if group != "sources":
                    own = {"material": replace(found[number].material, **own)}
                found[number] = replace(found[number], **own)
        return found

    domain: Any = case.domain
    layers = renewed("layers", domain.layers if isinstance(domain, Domain) else domain)
    domain = replace(domain, layers=layers) if isinstance(domain, Domain) else layers
    bodies, sources = renewed("bodies", case.bodies), renewed("sources", case.sources)
    return replace(case, domain=domain, bodies=bodies, sources=sources)


def named(parameters: Parameters, names: Any) -> list[Key]:
    keys = {str(key): key for key in parameters.given}
    return [keys[name] for name in chosen("parameters", names, list(keys))]


def chosen(key: str, given: Any, known: list[str]) -> list[str]:
    """One name or several, each of which must be ``known``."""
    names = [given] if isinstance(given, str) else list(checks.instances(key, given, str))
    for name in names:
        if name not in known or names.count(name) > 1:
            near = [other for other in known if other.split(".")[0] == name.split(".")[0]]
            why = (
                " twice" if name in known else f", but there are {', '.join((near or known)[:12])}"
            )
            raise InputError(f"{key} names {name!r}{why}")
    if not names:
        raise InputError(f"{key} is empty")
    return names
