"""Incident plane waves against exact solutions."""

import gpu_elastic as ge
from bench import cases
from tests.cases import misfit


def test_the_reference_site(backend):
    result = ge.run(ge.load_case(cases.REFERENCES / "site" / "case.toml"), backend=backend)
    assert misfit(result.displacement, cases.exact("site")) < 1e-3
