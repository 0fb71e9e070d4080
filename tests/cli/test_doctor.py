"""gpu-elastic doctor"""

import gc
import re
import sys

import pytest

from gpu_elastic.backends.compiled import source
from gpu_elastic.backends.cuda import device as cuda_device
from gpu_elastic.backends.cuda import installation
from gpu_elastic.cli import doctor, main
from gpu_elastic.verify import selftest
from tests.cases import long
from tests.emulator import emulated


@pytest.fixture(autouse=True)
def brief(monkeypatch):
    monkeypatch.setattr(doctor, "SECONDS", 0.0)
    monkeypatch.setattr(selftest, "SAMPLE", selftest.SAMPLE[6:7])


def test_reports_on_every_back_end(capsys):
    assert main(["doctor", "--size", "40"]) == 0
    cuda, cpu, numpy, verdict = capsys.readouterr().out.split("\n\n")[1:]
    for label in ("driver", "CuPy", "runs on +device 0", "compute capability", "GB/s, reads"):
        assert re.search(label, cuda)
    for section in (cuda, cpu):
        assert re.search(r"1 variants agree with NumPy to \d\.\d epsilon", section)
    for section in (cuda, cpu, numpy):
        assert len(re.findall(r"float\d\d .* million point-steps/s", section)) == 2
    assert "auto takes cuda" in verdict


def test_bandwidth_comes_from_the_timings(monkeypatch, capsys):
    monkeypatch.setattr(doctor, "_seconds", lambda work, wait: 1e-6)
    assert main(["doctor", "--device", "0", "--size", "40"]) == 0
    report = capsys.readouterr().out
    # 100 by 71 points with the layers, and 14 + 2 * 3 numbers for each; 2 * 32 * 40^2 bytes copied.
    assert "102.4 GB/s, reads plus writes" in report
    assert "7,100.0 million point-steps/s, 1,136.0 GB/s, 1109% of copying\n" in report
    assert "numpy" not in report


def test_full_checks_every_variant(monkeypatch, capsys):
    variants = set()

    def errors(backend, system):
        variants.add((system.operators.order, system.dtype, system.media[0].kind))
        return {"apply": 0.0}

    monkeypatch.setattr(selftest, "errors", errors)
    monkeypatch.setattr(selftest, "product_errors", errors)
    assert main(["doctor", "--backend", "cuda", "--full", "--size", "16"]) == 0
    assert len(variants) == 180
    assert "180 variants" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("sound", "faulty", "message"),
    [
        ("return plus(v, add_scaled", "return minus(v, add_scaled", "WRONG .* in correct by"),
        ("return plus(v, add_scaled", "return pluss(v, add_scaled", "FAILED .* cannot compile"),
    ],
)
def test_a_bad_kernel_fails(monkeypatch, capsys, sound, faulty, message):
    text = source.text
    monkeypatch.setattr(source, "text", lambda *names: text(*names).replace(sound, faulty))
    assert main(["doctor", "--backend", "cuda", "--size", "16"]) == 1
    report = capsys.readouterr().out
    assert re.search(message, report)
    assert "Do not use cuda" in report
    assert "point-steps" not in report


def test_says_what_to_install(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "cupy", None)
    monkeypatch.setattr(installation, "driver_version", lambda: 12080)
    assert main(["doctor", "--size", "16"]) == 0
    report = capsys.readouterr().out
    assert "for CUDA 12.8" in report
    assert re.search(r'cannot run +CuPy is not installed.* pip install "\.\[cuda12\]"', report)
    assert "auto takes cpu" in report
    assert main(["doctor", "--backend", "cuda"]) == 2
    assert "[cuda12]" in capsys.readouterr().err


@pytest.mark.parametrize(("size", "unit"), [(512, "MB"), long(doctor.SIZES["cuda"], "GB")])
def test_the_default_grid_shrinks_to_fit_but_one_asked_for_does_not(
    size, unit, capsys, monkeypatch
):
    monkeypatch.setitem(doctor.SIZES, "cuda", size)
    with emulated(memory=cuda_device.RESERVE + 10**7):
        assert main(["doctor", "--backend", "cuda"]) == 0
        assert "256 x 256 points" in capsys.readouterr().out
        gc.collect()  # a back end does so only for more memory than this device has
        assert main(["doctor", "--backend", "cuda", "--size", str(size)]) == 2
    assert re.search(f"size {size} needs .* {unit}, but .* MB are free", capsys.readouterr().err)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--backend", "cdua"], "cuda"),
        (["--size", "3"], "size"),
        (["--size", "100000000"], "size"),
        (["--device", "99"], "no device 99"),
        (["--backend", "cpu", "--device", "0"], "names a GPU"),
    ],
)
def test_bad_options(capsys, arguments, message):
    assert main(["doctor", *arguments]) == 2
    assert message in capsys.readouterr().err
