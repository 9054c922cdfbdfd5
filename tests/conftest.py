import os

# Tests run side by side, and polars' own threads would only get in each other's way.
os.environ.setdefault("POLARS_MAX_THREADS", "1")
# Hundreds of tests start vktrace, which must not be compiled anew each time.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)

import pytest

from support import declarations, programs

declarations.enforce()


@pytest.fixture(scope="session")
def built_programs(tmp_path_factory):
    return tmp_path_factory.mktemp("programs")


@pytest.fixture(scope="session")
def null_driver(built_programs):
    return programs.null_driver(built_programs)


@pytest.fixture(scope="session")
def scenarios(built_programs):
    return programs.compiled("tests/programs/scenarios.c", built_programs, "-lvulkan")


@pytest.fixture(scope="session")
def game(built_programs):
    return programs.compiled("examples/game.c", built_programs, "-g", "-lvulkan")


@pytest.fixture(scope="session")
def probe(built_programs):
    return programs.compiled("tests/programs/probe.c", built_programs, "-lvulkan")


@pytest.fixture
def trace(tmp_path):
    return tmp_path / "game.arrow"
