import os
import uuid
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from infra import services
from tests.servers import required

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(variable, "1")

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=50, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

ROOT = Path(__file__).parent.parent


@pytest.fixture(scope="session")
def data():
    """The folder of real data."""
    folder = Path(os.environ.get("PVSENTRY_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("the real data is absent: set PVSENTRY_DATA to its folder")
    return folder.resolve()


@pytest.fixture(scope="session")
def broker():
    """The address of a real Kafka."""
    with required(services.kafka_address()) as address:
        yield address


@pytest.fixture(scope="session")
def influx_url():
    """The address of a real InfluxDB 1.x."""
    with required(services.influx_url()) as url:
        yield url


@pytest.fixture
def prefix():
    """A name for topics and a database that no other test uses."""
    return f"t{uuid.uuid4().hex[:10]}"
