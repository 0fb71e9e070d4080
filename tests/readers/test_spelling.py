"""How people spell units and keys."""

from pathlib import Path

import pytest

from gpu_elastic import InputError
from gpu_elastic.formats import units
from gpu_elastic.formats.keys import Keys
from tests.readers.cases import refused


@pytest.mark.parametrize(
    ("quantity", "factor", "spellings"),
    [
        (
            "rho",
            1000,
            "GM/CC|gr/cc|gm/cm3|g/cm^3|g/cm**3|g cm-3|g·cm⁻³|g.cm-3|gcm-3|g cm^{-3}|G/C3",
        ),
        ("rho", 1000, "g/c.c.|gcc|g_cm3|g/ml|kg/L|Mg/m³|tonnes/m3|grams per cubic centimetre"),
        ("rho", 1, "kg/m3|KG/M^3|kg m-3|kgm-3|kg m⁻³|kg_m3|kg_per_m3|K/M3|kilograms/cubic meter"),
        ("rho", 16.018463, "lb/ft3|lbs/cu ft|pcf"),
        ("vp", 1000, "KM/SEC|km s-1|kms-1|km.s^-1|km s⁻¹|kms|kmps|m/ms|mm/µs|mm/μs|km / sec."),
        ("vs", 1, "m/sec|ms-1|ms|mps|meters per second|m_s|m/secs"),
        ("vp", 0.3048, "ft/sec|fps|feet/s"),
        ("time", 1e-3, "ms|msec|milliseconds"),
        ("mu", 1e6, "MPa|N/mm²"),
        ("c11", 1e8, "kbar"),
    ],
)
def test_units(quantity, factor, spellings):
    found = {unit: units.to_si(quantity, unit) for unit in spellings.split("|")}
    assert found == pytest.approx(dict.fromkeys(found, factor))


@pytest.mark.parametrize(
    ("quantity", "unit"), [("rho", "g/cm2"), ("rho", "g/m3"), ("vp", "us/ft"), ("x", "kms-1")]
)
def test_other_units_are_refused(quantity, unit):
    with refused(unit, "is not one of"):
        units.to_si(quantity, unit)


LAYER = "bottom vp vs rho lambda mu epsilon delta tilt stiffness"


def message(key, known):
    with pytest.raises(InputError, match=r"is not a known key.*The choices are") as caught:
        Keys("a", {key: 1}, Path()).allow(known.split())
    return str(caught.value)


@pytest.mark.parametrize(
    ("known", "keys"),
    [
        (LAYER, "qp qs q q_mu qkappa qlambda eta gamma zeta nu vsh vpv top porosity vp_gradient"),
        ("c11 c13 c33 c55 c15 c35", "c12 c44 c66 c53"),
        ("xx zz xz", "yy xy yz"),
        ("name x z depth force moment wavelet", "y fx strike rake angle width"),
        ("frequency delay cycles", "decay q_frequency phase"),
        ("top bottom left right", "front back height"),
    ],
)
def test_an_unrelated_key_is_never_suggested(known, keys):
    assert [key for key in keys.split() if "Did you mean" in message(key, known)] == []


@pytest.mark.parametrize(
    ("known", "meanings"),
    [
        (LAYER, "botom:bottom roh:rho v_p:vp density:rho lamda:lambda eps:epsilon vs_kms:vs"),
        ("frequency delay", "freq:frequency frequncey:frequency f0:frequency dealy:delay"),
        ("layers sources receivers fibres", "layer:layers recievers:receivers fibers:fibres"),
        ("xx zz xz", "zx:xz mxx:xx"),
    ],
)
def test_slips_and_other_words_are_understood(known, meanings):
    for key, meant in (pair.split(":") for pair in meanings.split()):
        assert f"Did you mean '{meant}'?" in message(key, known)


def test_physics_is_named():
    assert "give qp and qs in [[layers]]" in message("qs", LAYER)
    assert "For attenuation, give qp and qs" in message("qkappa", f"{LAYER} qp qs")
