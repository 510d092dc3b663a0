import json
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from blackbox.cli.main import run

ROOT = Path(__file__).parent.parent

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@dataclass
class Ran:
    status: int
    out: str
    err: str

    @property
    def document(self):
        assert self.out, self.err
        return json.loads(self.out)

    @property
    def counts(self):
        first = self.document["operators"][0]
        return first["satisfied"], first["violated"], first["unknown"]


@pytest.fixture
def cli(capsys, monkeypatch):
    """Run the command line in this process."""
    monkeypatch.setenv("BBVERIFY_DEBUG", "1")

    def invoke(*arguments):
        capsys.readouterr()
        status = run([str(argument) for argument in arguments])
        return Ran(status, *capsys.readouterr())

    return invoke


@pytest.fixture(scope="session")
def root():
    return ROOT


@pytest.fixture(scope="session")
def public_logs():
    folder = ROOT.parent / "shared" / "logs"
    if not folder.is_dir():
        pytest.skip("the public logs are other people's data, and are not beside this checkout")
    return folder
