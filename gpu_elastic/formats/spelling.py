"""What an unknown key was meant to be. Looking alike is not enough: qp is no slip for vp."""

import re
from collections.abc import Sequence

from gpu_elastic.formats import units

# Other words for a key, without their underscores.
_SYNONYMS = {
    "vp": "alpha cp pvelocity pspeed",
    "vs": "beta cs svelocity sspeed",
    "rho": "density dens",
    "mu": "shearmodulus rigidity",
    "tilt": "theta dip",
    **{pair: f"m{pair}" for pair in ("xx", "zz", "xz", "xy", "zy")},
    "z": "elevation height",
    "end": "duration endtime tend tmax",
    "step": "dt timestep",
    "frequency": "f f0 fc peakfrequency",
    "delay": "t0 timeshift",
    "spacing": "dx dz h",
    "kind": "type",
    "file": "path filename",
    "variable": "dataset array",
    "fibres": "fiber fibers",
    "receivers": "station stations",
    "boundaries": "boundary",
    "quantities": "quantity",
    "quantity": "quantities",
}
# Physics that people bring from other programs, by the keys that those give it.
_TOPICS = {
    "attenuation": r"q([psk]|mu|kappa|lambda|factor|frequency)?|(atten|quality|visc|damp|decay).*",
    "poroelasticity": r"(poro|permeab|tortuos|biot|saturat).*",
    "plasticity": r"(plastic|yield|cohesion|friction).*",
    "gravity": r"gravit.*",
}
_ELSEWHERE = {"attenuation": "For attenuation, give qp and qs in [[layers]] or [[bodies]]. "}


def advice(key: str, known: Sequence[str]) -> str:
    """The end of a message about an unknown key: what it may mean, and the keys that there are."""
    word = _letters(key)
    stem, _, unit = key[:100].partition("_")
    topic = next((name for name, sign in _TOPICS.items() if re.fullmatch(sign, word)), None)
    meant = [
        name
        for name in known
        if word in (_letters(name), *_SYNONYMS.get(name, "").split())
        or (stem == name and units.is_unit(unit))
    ]
    if topic and not meant:
        own = [name for name in known if re.fullmatch(_TOPICS[topic], _letters(name))]
        hint = f"For {topic}, give {' and '.join(own)}. " if own else _ELSEWHERE.get(topic, "")
        hint = hint or f"{topic.capitalize()} is not modelled. "
    else:
        meant = meant or [name for name in known if _is_slip(word, _letters(name))]
        hint = f"Did you mean {' or '.join(map(repr, meant))}? " if meant else ""
    return f"{hint}The choices are {', '.join(known)}"


def _letters(key: str) -> str:
    return re.sub(r"[\W_]", "", key[:100])


def _is_slip(word: str, name: str) -> bool:
    """In a symbol as short as vp or c13 each letter has a meaning, so only their order may slip."""
    if min(len(word), len(name)) < 3 or any(map(str.isdigit, word + name)):
        return name.isalpha() and sorted(word) == sorted(name)
    if sorted(word) == sorted(name) or name.startswith(word):
        return True
    longest = max(len(word), len(name))
    return word[0] == name[0] and _edits(word, name) <= min(longest // 4, 2)


def _edits(word: str, name: str) -> int:
    """How many letters must be added, dropped or replaced to make one of the other."""
    costs = list(range(len(name) + 1))
    for i, letter in enumerate(word, 1):
        above, costs = costs, [i]
        for j, other in enumerate(name):
            costs.append(min(above[j] + (letter != other), above[j + 1] + 1, costs[j] + 1))
    return costs[-1]
