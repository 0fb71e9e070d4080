"""Small curved models with a 1:2 interface, for each kind of physics, and checks of derivatives."""

from dataclasses import replace

import numpy as np

import gpu_elastic as ge
from gpu_elastic.adjoint.parameters import Key, Parameters, with_fields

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


def curved(upper=SOIL, lower=ROCK, over=None, **changes):
    layers = [ge.Layer(bottom=seam, material=upper), ge.Layer(bottom=-500.0, material=lower)]
    top = terrain
    if over:
        layers, top = [ge.Layer(bottom=terrain, material=over), *layers], 29.0 + 200 * 0
    case = {
        "domain": ge.Domain(x=(0.0, 600.0), top=top, layers=layers),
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
        "output": ge.Output(quantities=["velocity", "pressure", "divergence", "rotation", "stress"]),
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
    for key in parameters.given:
        value = parameters.value(key)
        size = {"tilt": 30.0, "epsilon": 1.0, "delta": 1.0, "gamma": 1.0}.get(key.name)
        size = size or (1e9 if key.name in ("c15", "c35", "c46") else np.nanmax(abs(value)))
        if size and not (key.name == "vs" and str(key).split(".")[0] in fluid):
            change = size * random.uniform(0.3, 1.0, value.shape) * random.choice([-1, 1], value.shape)
            found[str(key)] = change * (value != 0) if value.ndim == 2 else change
    return found


def traces(result, names):
    from gpu_elastic.workflows.differentiation import recorded

    return [recorded(result, name) for name in names]


def differenced(case, changes, names, plan, step=1e-5, **options):
    """The traces' central differences along some changes."""
    ahead, behind = (
        traces(ge.run(moved(case, {k: h * v for k, v in changes.items()}), plan=plan, **options), names)
        for h in (step, -step)
    )
    return [(a - b) / (2 * step) for a, b in zip(ahead, behind, strict=True)]
