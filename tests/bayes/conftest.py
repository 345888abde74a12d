import pytensor
import pytest


@pytest.fixture
def without_c_compiler():
    with pytensor.config.change_flags(cxx="", mode="FAST_COMPILE"):
        yield
