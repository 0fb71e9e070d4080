"""Q and water in model files."""

import numpy as np
import pytest

import gpu_elastic as ge
from gpu_elastic.planning.planner import discretise
from tests.readers.cases import load, refused, write

pytestmark = pytest.mark.filterwarnings("error::gpu_elastic.CaseWarning")
MODEL96 = "MODEL.01\nmine\nISOTROPIC\nKGS\nFLAT EARTH\n1-D\nCONSTANT VELOCITY\n" + "LINE\n" * 4
FILES = {
    "m.nd": ("0 2 1 2 60 30\n0.05 2 1 2 60 30\nmantle\n0.05 3 1.5 2 0 0\n1 3 1.5 2 0 0\n", ""),
    "geopsy.txt": ("2\n50 2000 1000 2000 60 30\n0 3000 1500 2000 0 0\n", ""),
    "m.mod": (MODEL96 + "H VP VS RHO QP QS\n0.05 2 1 2 60 0.03333333333\n0 3 1.5 2 0 0\n", ""),
    "m.csv": ("Qs,top,vp,vs,rho,Qp\n30,0,2,1,2,60\n0,0.05,3,1.5,2,0\n", ", scale = 1000"),
}
SEA = "0 1.5 0 1 0 0\n0.06 1.5 0 1 0 0\n{} 3 1.5 2 80 40\n1 3 1.5 2 80 40\n"


def materials(folder, table, beside="", way="model_1d", **parts):
    case = load(folder, material=f"{way} = {{ {table} }}\n{beside}", **parts)
    return [layer.material for layer in case.domain.layers]


@pytest.mark.parametrize("name", FILES)
def test_q_columns_are_used_when_asked_for(tmp_path, name):
    write(tmp_path, name, FILES[name][0])
    table = f'file = "{name}"{FILES[name][1]}'
    soft, hard = materials(tmp_path, f"{table}, attenuation = true")
    assert (soft.vs, soft.qp, soft.qs) == pytest.approx((1000, 60, 30)) and not hard.lossy
    with pytest.warns(ge.CaseWarning, match=r"attenuation = true in layers\[0\].model_1d"):
        assert not materials(tmp_path, table)[0].lossy
    assert not materials(tmp_path, f"{table}, attenuation = false")[0].lossy
    assert {(m.qp, m.qs) for m in materials(tmp_path, table, "qp = 90\nqs = 50")} == {(90, 50)}
    soft, _ = materials(tmp_path, f"{table}, attenuation = true", "qp = 70")
    assert (soft.qp, soft.qs) == pytest.approx((70, 30))


def test_q_that_is_not_there_is_refused_only_when_asked_for(tmp_path):
    write(tmp_path, "m.csv", "top,vp,vs,rho,qp,qs\n0,2000,1000,2000,n/a,n/a\n")
    assert not materials(tmp_path, 'file = "m.csv"')[0].lossy
    with refused("m.csv, line 2", "n/a"):
        materials(tmp_path, 'file = "m.csv", attenuation = true')
    write(tmp_path, "m.csv", "top,vp,vs,rho\n0,2000,1000,2000\n")
    with refused("layers[0].model_1d", "m.csv holds no qp and qs"):
        materials(tmp_path, 'file = "m.csv", attenuation = true')


@pytest.mark.parametrize(("first_solid", "floor"), [(0.06, -60), (0.07, -65)])
@pytest.mark.parametrize("asking", [(", attenuation = true", ""), ("", "qp = 80\nqs = 40")])
def test_a_1d_model_with_a_sea(tmp_path, first_solid, floor, asking):
    write(tmp_path, "m.nd", SEA.format(first_solid))
    case = load(tmp_path, material=f'model_1d = {{ file = "m.nd"{asking[0]} }}\n{asking[1]}')
    water, rock = discretise(case).mesh.blocks
    assert water.law.fluid and water.law.loss is None
    assert water.lattice.bottom(np.zeros(1)) == pytest.approx(floor)
    assert (rock.slowest, *rock.law.loss.qualities) == pytest.approx((1500, 40, 80))


def test_sh_leaves_a_1d_sea_out(tmp_path):
    write(tmp_path, "m.nd", SEA.format(0.06))
    parts = {"more": '[physics]\nmotion = "sh"', "source": "x = 100\nz = -90\nforce = 1"}
    with pytest.warns(ge.CaseWarning, match="left out for SH"):
        case = load(tmp_path, material='model_1d = { file = "m.nd", attenuation = true }', **parts)
    assert case.domain.top == -60 and [layer.material.qs for layer in case.domain.layers] == [40]


def test_a_tomography_file_with_a_sea_and_q(tmp_path):
    rows = [
        f"{x} {-k / 50} " + ("1.5 0 1 0 0" if k < 3 else "3 1.5 2 80 40")
        for x in (0, 0.3)
        for k in range(11)
    ]
    write(tmp_path, "t.xyz", "\n".join(["0 -0.2 0.3 0", "0.3 0.02", "2 11", "0 1 0 1 0 1", *rows]))
    table = 'file = "t.xyz", scale = 1000'
    case = load(tmp_path, material=f"tomography = {{ {table}, attenuation = true }}")
    water, rock = discretise(case).mesh.blocks
    assert water.material == ge.Isotropic(vp=1500, vs=0, rho=1000)
    assert rock.law.loss.qualities == pytest.approx((40, 80))
    assert materials(tmp_path, table, "qp = 90\nqs = 50", "tomography")[0].qs == 50


def test_gridded_q_and_a_rigid_side(tmp_path):
    np.savez(
        tmp_path / "q.npz",
        qp=np.full((2, 3), 80),
        qs=np.full((2, 3), 40),
        x=[0, 300],
        z=[0, -99, -200],
    )
    material = 'vp = 2e3\nvs = 1e3\nrho = 2e3\nqp = { file = "q.npz" }\nqs = { file = "q.npz" }'
    case = load(tmp_path, material=material, more='[boundaries]\ntop = "Rigid"')
    assert discretise(case).mesh.blocks[0].law.loss.qualities == pytest.approx((40, 80))
    assert case.boundaries == ge.Boundaries(top="fixed")
