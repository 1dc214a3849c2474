import pytest
from hypothesis import HealthCheck, settings

from tests.support import small_survey, write_segy

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def survey(tmp_path):
    """Three clean shots of 32 traces, as big-endian IEEE SEG-Y."""
    return write_segy(tmp_path / "survey.sgy", *small_survey()[:2])
