"""The [domain] and [[layers]] of a case file."""

from gpu_elastic.io.keys import Keys
from gpu_elastic.model.domain import Domain, Layer
from gpu_elastic.model.materials import Isotropic


def read_domain(domain: Keys, entries: list[Keys]) -> Domain:
    layers = []
    for keys in entries:
        with keys.blamed():
            material = keys.without("bottom").build(Isotropic)
            layers.append(Layer(bottom=keys["bottom"], material=material))
    domain.allow(["x", "top"])
    with domain.blamed():
        return Domain(x=domain["x"], top=domain.get("top", 0.0), layers=layers)
