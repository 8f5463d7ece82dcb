"""python -m benchmarks.pipeline [rates] [latency] [scale] [memory] [recovery]; all of them by default."""

import sys
import tempfile
import uuid
from pathlib import Path

import numpy as np

from benchmarks.pipeline import latency, recovery
from benchmarks.pipeline.throughput import Run, peer_rate, prepare, work_off
from infra import services
from tests.cluster import Cluster

PARTS = ("rates", "latency", "scale", "memory", "recovery")
PEER_SAMPLES = 100_000


class Bench:
    def __init__(self, folder: Path, broker: str, influx_url: str) -> None:
        self.folder, self.broker, self.influx_url = folder, broker, influx_url
        self._single: Run | None = None

    def cluster(self, settings: str = "") -> Cluster:
        return Cluster(self.folder, self.broker, f"b{uuid.uuid4().hex[:8]}", settings, kafka="")

    def run(self, sites: int = 20, hours: int = 8, block: int = 1, days: int = 2, sink: bool = False) -> Run:
        with self.cluster() as cluster:
            samples = prepare(cluster, sites, hours, block, days)
            return work_off(cluster, sites, samples, self.influx_url if sink else None)

    def single(self) -> Run:
        self._single = self._single or self.run()
        return self._single

    def rates(self) -> None:
        print("| record | aiokafka | peer | worker | ratio | scored | worker with InfluxDB |\n|" + "---|" * 7)
        for block in (1, 60):
            with self.cluster() as cluster:
                samples = prepare(cluster, 20, 8, block)
                limit, peer = (
                    peer_rate(cluster, "aiokafka", samples),
                    peer_rate(cluster, "quix", PEER_SAMPLES),
                )
            ours = self.single() if block == 1 else self.run(block=block, days=3)
            stored = self.run(block=block, days=1, sink=True)
            print(
                f"| {block} | {limit:,.0f} | {peer:,.0f} | {ours.rate:,.0f} | {ours.rate / peer:.1f} "
                f"| {ours.scored:.0%} | {stored.rate:,.0f} |"
            )

    def latency(self) -> None:
        rate = self.single().rate / 2
        print(f"| at {rate:,.0f} samples/s | alerts | median | 99th percentile | worst |\n|" + "---|" * 5)
        for learning_sites in (0, 2):
            with self.cluster(latency.SHORT_BASELINE) as cluster:
                found = latency.measure(cluster, rate, learning_sites)
            figures = " | ".join(f"{ms:.0f} ms" for ms in np.percentile(found.seconds, [50, 99, 100]) * 1000)
            print(f"| {found.fits} fits | {len(found.seconds)} | {figures} |")

    def scale(self) -> None:
        print("| inverters | us a sample | peak memory | scored |\n|" + "---|" * 4)
        for sites, run in ((20, self.single()), (200, self.run(sites=200, days=1))):
            print(f"| {sites * 50:,} | {1e6 / run.rate:.1f} | {max(run.memory):.0f} MB | {run.scored:.0%} |")

    def memory(self) -> None:
        run = self.run(block=60, days=20)
        peaks = ", ".join(f"{part.max():.0f}" for part in np.array_split(np.array(run.memory), 5))
        print(f"Peak memory in each fifth of a backlog of 20 days: {peaks} MB")

    def recovery(self) -> None:
        with self.cluster() as cluster:
            takeover, drain = recovery.takeover_and_drain(cluster)
        print(f"Takeover after a kill: {takeover:.1f} s. Stop after SIGTERM: {drain:.1f} s.")


def main(parts: list[str]) -> None:
    if not set(parts) <= set(PARTS):
        sys.exit(__doc__)
    with (
        tempfile.TemporaryDirectory() as folder,
        services.kafka_address() as broker,
        services.influx_url() as url,
    ):
        bench = Bench(Path(folder), broker, url)
        for part in parts or PARTS:
            getattr(bench, part)()
            print(flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
