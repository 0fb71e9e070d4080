"""Suggestions for unknown keys. Similar spelling is not enough: qp is not a typo for vp."""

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
# Physics that users may know from other programs, with a pattern for those programs' keys.
_TOPICS = {
    "attenuation": r"q([psk]|mu|kappa|lambda|factor|frequency)?|(atten|quality|visc|damp|decay).*",
    "poroelasticity": r"(poro|permeab|tortuos|biot|saturat).*",
    "plasticity": r"(plastic|yield|cohesion|friction).*",
    "gravity": r"gravit.*",
}


def unknown_key_hint(key: str, known: Sequence[str]) -> str:
    """Return the end of a message about an unknown key: what it may mean, and the known keys."""
    word = _letters(key)
    stem, _, unit = key[:100].partition("_")
    topic = next((name for name, pattern in _TOPICS.items() if re.fullmatch(pattern, word)), None)
    candidates = [
        name
        for name in known
        if word in (_letters(name), *_SYNONYMS.get(name, "").split())
        or (stem == name and units.is_unit(unit))
    ]
    if topic and not candidates:
        hint = _topic_hint(topic, known)
    else:
        candidates = candidates or [name for name in known if _is_typo(word, _letters(name))]
        hint = f"Did you mean {' or '.join(map(repr, candidates))}? " if candidates else ""
    return f"{hint}The choices are {', '.join(known)}"


def _topic_hint(topic: str, known: Sequence[str]) -> str:
    """Say which keys model a kind of physics, or that none does."""
    if keys := [name for name in known if re.fullmatch(_TOPICS[topic], _letters(name))]:
        return f"For {topic}, give {' and '.join(keys)}. "
    if topic == "attenuation":
        return "For attenuation, give qp and qs in [[layers]] or [[bodies]]. "
    return f"{topic.capitalize()} is not modelled. "


def _letters(key: str) -> str:
    return re.sub(r"[\W_]", "", key[:100])


def _is_typo(word: str, name: str) -> bool:
    """Return whether ``word`` could be ``name`` mistyped or cut short."""
    shorter, longer = sorted([len(word), len(name)])
    anagram = sorted(word) == sorted(name)
    if shorter < 3 or any(map(str.isdigit, word + name)):
        # In a symbol such as vp or c13 each character has a meaning, so none may differ.
        return name.isalpha() and anagram
    if anagram or name.startswith(word):
        return True
    return word[0] == name[0] and _edit_distance(word, name) <= min(longer // 4, 2)


def _edit_distance(word: str, name: str) -> int:
    """Return the Levenshtein distance: the fewest letters to add, drop or replace."""
    costs = list(range(len(name) + 1))
    for i, word_letter in enumerate(word, 1):
        previous = costs
        costs = [i]
        for j, name_letter in enumerate(name):
            substitution = previous[j] if word_letter == name_letter else previous[j] + 1
            costs.append(min(substitution, previous[j + 1] + 1, costs[j] + 1))
    return costs[-1]
