"""How long a takeover and an orderly stop take, with default settings and under load."""

import signal
import time

from benchmarks.pipeline import load
from benchmarks.pipeline.throughput import prepare
from tests.cluster import Cluster

SITES = 20


def takeover_and_drain(cluster: Cluster) -> tuple[float, float]:
    """Seconds from a kill until the survivor has restored everything, and from SIGTERM until it has ended."""
    prepare(cluster, SITES, hours=8, block=60, days=10)
    arguments = ("--model", load.write_model(cluster.folder, load.site_names(SITES)))
    victim = cluster.worker(*arguments).ready()
    survivor = cluster.worker(*arguments).ready()
    time.sleep(8)
    readiness, killed = survivor.log.count("INFO ready"), time.monotonic()
    victim.stop(signal.SIGKILL)
    survivor.wait_for("INFO ready", readiness + 1)
    takeover = time.monotonic() - killed
    time.sleep(2)
    stopped = time.monotonic()
    assert survivor.stop() == 0, survivor.log
    return takeover, time.monotonic() - stopped
