"""Small curved models with a 1:2 interface, for each kind of physics, and checks of derivatives."""

from dataclasses import replace

import numpy as np

import gpu_elastic as ge
from gpu_elastic.parameters.traced import Key, Parameters, with_fields

X, Z = np.linspace(0, 600, 6), np.linspace(-520, 30, 7)
PULSE = ge.Ricker(5.0, delay=0.13)  # far from rest at t = 0, so that the start counts
TIMES = np.linspace(0.0, 0.4, 17)
SAMPLED = ge.Sampled(TIMES, PULSE(TIMES))


def model(mean, seed, spread=0.04, x=X, z=Z):
    noise = np.random.default_rng(seed).uniform(-1, 1, (x.size, z.size))
    return ge.Gridded(values=mean * (1 + spread * noise), x=x, z=z)


def terrain(x):
    return 12 * np.sin(2 * np.pi * x / 600)


def seam(x):
    return -230 + 15 * np.cos(2 * np.pi * x / 600)


SOIL = ge.Isotropic(vp=1800.0, vs=model(1000, 1), rho=model(2000, 2))
ROCK = ge.Isotropic(vp=3800.0, vs=2200.0, rho=2500.0)
WATER = ge.Isotropic(vp=1150.0, vs=0.0, rho=model(1020, 3))


def curved(upper=SOIL, lower=ROCK, **changes):
    layers = [ge.Layer(bottom=seam, material=upper), ge.Layer(bottom=-500.0, material=lower)]
    case = {
        "domain": ge.Domain(x=(0.0, 600.0), top=terrain, layers=layers),
        "time": ge.Time(end=0.45, interval=0.007),
        "sources": [
            ge.Force(x=210.0, depth=15.0, force=(3e8, -1e9), wavelet=SAMPLED),
            ge.Moment(x=560.0, z=-240.0, xx=2e10, zz=-1e10, xz=3e10, wavelet=PULSE),
        ],
        "receivers": [ge.Receiver(x=470.0, depth=0.0), ge.Receiver(x=300.0, z=-270.0)],
        "grid": ge.Grid(spacing=20.0, max_frequency=10.0, absorbing_width=360.0, split=False),
    }
    return ge.Case(**case | changes)


def antiplane(upper=SOIL, lower=ROCK, **changes):
    sources = [
        ge.Force(x=210.0, depth=15.0, force=1e9, wavelet=SAMPLED),
        ge.Moment(x=560.0, z=-240.0, xy=2e10, zy=-1e10, wavelet=PULSE),
    ]
    return curved(upper, lower, sources=sources, physics=ge.Physics(motion="sh"), **changes)


def marine(water=WATER, upper=SOIL, lower=ROCK, **changes):
    """The sea lies on a curved floor, and there are sources and receivers on both sides of it."""
    layers = [(lambda x: terrain(x) - 110, water), (seam, upper), (-500.0, lower)]
    layers = [ge.Layer(bottom=bottom, material=material) for bottom, material in layers]
    own = {
        "domain": ge.Domain(x=(0.0, 600.0), top=25.0, layers=layers),
        "sources": [
            ge.Force(x=210.0, z=-70.0, force=(3e8, -1e9), wavelet=SAMPLED),
            ge.Moment(x=540.0, z=-40.0, xx=2e10, zz=2e10, wavelet=PULSE),
            ge.Force(x=90.0, z=-125.0, force=(5e8, 1e8), wavelet=PULSE),
        ],
        "receivers": [ge.Receiver(x=400.0, z=-60.0), ge.Receiver(x=300.0, z=-130.0)],
        "output": ge.Output(
            quantities=["velocity", "pressure", "divergence", "rotation", "stress"]
        ),
    }
    return curved(**own | changes)


def moved(case, changes):
    """The case with each named parameter increased by so much."""

    def field(key, value):
        if str(key) not in changes:
            return value
        if isinstance(value, ge.Gridded):
            return replace(value, values=value.values + changes[str(key)])
        return value + float(changes[str(key)])

    def source(k, source):
        names = {name for name in vars(source) if str(Key("sources", k, name)) in changes}
        new = {n: changes[f"sources[{k}].{n}"] for n in names}
        new = {
            n: replace(source.wavelet, values=source.wavelet.values + change)
            if n == "wavelet"
            else (np.asarray(getattr(source, n)) + change).tolist()
            for n, change in new.items()
        }
        return replace(source, **new)

    sources = [source(k, own) for k, own in enumerate(case.sources)]
    return replace(with_fields(case, field), sources=sources)


def directions(case, seed=0):
    """For each parameter, a random change of about its own size."""
    parameters, random, found = Parameters(case), np.random.default_rng(seed), {}
    fluid = {f"layers[{k}]" for k, m in enumerate(case.materials().values()) if m.fluid}
    for key in parameters.originals:
        value = parameters.value(key)
        size = {"tilt": 30.0, "epsilon": 1.0, "delta": 1.0, "gamma": 1.0}.get(key.name)
        size = size or (1e9 if key.name in ("c15", "c35", "c46") else np.nanmax(abs(value)))
        if size and not (key.name == "vs" and str(key).split(".")[0] in fluid):
            change = (
                size * random.uniform(0.3, 1.0, value.shape) * random.choice([-1, 1], value.shape)
            )
            found[str(key)] = change * (value != 0) if value.ndim == 2 else change
    return found


def traces(result, names):
    from gpu_elastic.workflows.derivatives.differentiation import recorded

    return [recorded(result, name) for name in names]


def differenced(case, changes, names, plan, step=1e-5, **options):
    """The traces' central differences along some changes."""
    ahead, behind = (
        traces(
            ge.run(moved(case, {k: h * v for k, v in changes.items()}), plan=plan, **options), names
        )
        for h in (step, -step)
    )
    return [(a - b) / (2 * step) for a, b in zip(ahead, behind, strict=True)]


def lossy(material, seed=4):
    return replace(material, qp=45.0, qs=None if material.fluid else model(25, seed, 0.2))


def with_air():
    """The samples over the terrain are empty."""
    x, z = np.linspace(0, 600, 7), np.linspace(-520, 80, 13)
    vs = model(1000, 5, 0.02, x, z)
    return replace(SOIL, vs=replace(vs, values=np.where(z > terrain(x)[:, None], 0.0, vs.values)))


def with_sea():
    """One gridded layer, whose samples without shear are water."""
    x, z = np.linspace(0, 600, 5), np.linspace(-520, 20, 10)
    wet = z > -110 + 0 * x[:, None]

    def both(water, solid, seed):
        return ge.Gridded(
            values=np.where(wet, water, model(solid, seed, 0.02, x, z).values), x=x, z=z
        )

    material = ge.Isotropic(vp=both(1150, 1800, 6), vs=both(0, 1000, 7), rho=both(1020, 2000, 8))
    layers = [ge.Layer(bottom=seam, material=material), ge.Layer(bottom=-500.0, material=ROCK)]
    return marine(domain=ge.Domain(x=(0.0, 600.0), top=20.0, layers=layers))


def with_film():
    """A bed far thinner than a cell, and one that thins out."""
    beds = [
        (lambda x: terrain(x) - 1.5, ge.Isotropic(vp=900.0, vs=500.0, rho=1700.0)),
        (lambda x: np.minimum(terrain(x) - 1.5, 20 - x / 6), replace(SOIL, vs=1050.0, rho=1900.0)),
        (seam, replace(SOIL, vs=1000.0, rho=2000.0)),
        (-500.0, ROCK),
    ]
    layers = [ge.Layer(bottom=bottom, material=material) for bottom, material in beds]
    return curved(domain=ge.Domain(x=(0.0, 600.0), top=terrain, layers=layers))


def under_ice():
    """Two waters between solids, of which one is lossy."""
    case = marine(lossy(WATER))
    sea, *ground = case.domain.layers
    ice = ge.Layer(bottom=-15.0, material=ge.Isotropic(vp=2000.0, vs=1000.0, rho=900.0))
    fresh = ge.Layer(bottom=-62.0, material=replace(WATER, rho=1000.0))
    return replace(case, domain=replace(case.domain, layers=[ice, fresh, sea, *ground]))


def blocks():
    def mapping(low, high):
        return lambda r, s: (
            600 * r + 14 * np.sin(np.pi * r) * (low + s),
            -480 + 240 * (low + s) + 10 * np.sin(5 * r),
        )

    wide = {"x": np.linspace(-20, 620, 5), "z": np.linspace(-520, 30, 5)}
    upper = replace(SOIL, vs=model(1000, 1, **wide), rho=2000.0)
    domain = [
        ge.Block(mapping=mapping(1, 2), shape=(49, 17), material=upper),
        ge.Block(mapping=mapping(0, 1), shape=(25, 16), material=ROCK),
    ]
    sides = ge.Boundaries(left="free", right="fixed", bottom="free")
    return curved(domain=domain, grid=ge.Grid(max_frequency=10.0), boundaries=sides)


def order(number, **changes):
    return ge.Grid(spacing=11.0, order=number, absorbing_width=200.0, split=False, **changes)


EVERYTHING = ge.Output(
    quantities=["displacement", "acceleration", "strain", "stress", "pressure", "rotation"]
)
FIBRE = ge.Fibre(points=[(100.0, -30.0), (350.0, -300.0)], gauge_length=90.0)
THOMSEN = ge.Thomsen(
    vp=1900.0, vs=model(1050, 1), rho=2000.0, epsilon=0.1, delta=0.05, gamma=0.1, tilt=20.0
)
CRYSTAL = ge.Anisotropic(
    c11=4e10, c13=1e10, c33=3.5e10, c55=1.3e10, c44=1.3e10, c66=1.5e10, rho=2500.0
)
LAME = ge.Lame(lam=model(2.5e9, 1), mu=2.1e9, rho=lambda x, z: 2000 - z / 5)
BODIES = [
    ge.Circle(
        x=330.0, z=-110.0, radius=60.0, material=ge.Isotropic(vp=2600.0, vs=1400.0, rho=2300.0)
    ),
    ge.Circle(x=120.0, z=-130.0, radius=45.0, void=True),
]
PERIODIC = ge.Boundaries(left="periodic", right="periodic")
LEVEL = replace(SOIL, vs=model(1000, 1, x=X[:1]), rho=2000.0)

CASES = {
    "isotropic": curved,
    "quantities": lambda: curved(output=EVERYTHING, fibres=[FIBRE]),
    "lame": lambda: curved(LAME),
    "anisotropic": lambda: curved(THOMSEN, CRYSTAL, output=EVERYTHING),
    "isotropic thomsen": lambda: curved(ge.Thomsen(vp=1800.0, vs=1000.0, rho=2000.0)),
    "film": with_film,
    "fibre alone": lambda: curved(receivers=[], fibres=[FIBRE], time=ge.Time(end=0.45)),
    "scalar": lambda: curved(*(ge.Scalar(speed=v, rho=2000.0) for v in (SOIL.vs, 2200.0))),
    "ice": under_ice,
    "lossy": lambda: curved(lossy(SOIL), output=EVERYTHING),
    "lossy anisotropic": lambda: curved(lossy(THOMSEN), lossy(CRYSTAL)),
    "sh": lambda: antiplane(output=ge.Output(quantities=["stress"]), fibres=[FIBRE]),
    "lossy anisotropic sh": lambda: antiplane(lossy(THOMSEN), CRYSTAL),
    "water": marine,
    "lossy water": lambda: marine(lossy(WATER), lossy(SOIL)),
    "gridded sea": with_sea,
    "air": lambda: curved(with_air()),
    "bodies": lambda: curved(replace(SOIL, vs=1000.0, rho=2000.0), bodies=BODIES),
    "bodies in a model": lambda: curved(lossy(SOIL), bodies=BODIES[:1]),
    "closed": lambda: curved(boundaries=ge.Boundaries(left="free", right="free", bottom="fixed")),
    "periodic": lambda: curved(LEVEL, boundaries=PERIODIC),
    "periodic water": lambda: marine(replace(WATER, rho=1020.0), LEVEL, boundaries=PERIODIC),
    "periodic lossy sh": lambda: antiplane(replace(LEVEL, qs=25.0), boundaries=PERIODIC),
    "periodic order 6": lambda: curved(LEVEL, boundaries=PERIODIC, grid=order(6)),
    "level": lambda: curved(
        domain=ge.Domain(
            x=(0.0, 600.0),
            layers=[
                ge.Layer(bottom=-230.0, material=LEVEL),
                ge.Layer(bottom=-500.0, material=ROCK),
            ],
        )
    ),
    "blocks": blocks,
    "order 4": lambda: curved(lossy(THOMSEN), grid=order(4)),
    "order 6": lambda: marine(grid=order(6)),
}
