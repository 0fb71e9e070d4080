import pytest

import gpu_elastic as ge
from tests.cases import TOML


@pytest.fixture
def case(tmp_path):
    (tmp_path / "case.toml").write_text(TOML)
    return ge.load_case(tmp_path / "case.toml")
