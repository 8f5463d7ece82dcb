"""The `[kafka]` and `[worker]` sections."""

import re
from typing import Annotated, Literal

from msgspec import Meta

from pvsentry.config.base import Duration, Secret, Section

Count = Annotated[int, Meta(ge=1)]


class KafkaSettings(Section, frozen=True):
    broker: str = "127.0.0.1:9092"
    prefix: Annotated[str, Meta(pattern=r"^[A-Za-z0-9._-]{1,100}$")] = "pv"
    partitions: Count = 6
    iv_partitions: Count = 1
    replication: Count | None = None
    security_protocol: Literal["PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL"] = "PLAINTEXT"
    sasl_mechanism: Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"] = "PLAIN"
    username: str | None = None
    password: Secret | None = None
    ca_file: str | None = None
    cert_file: str | None = None
    key_file: str | None = None

    def __post_init__(self) -> None:
        for address in self.brokers:
            match = re.fullmatch(r"(?:\[[0-9a-fA-F:]+\]|[\w.-]+):(\d{1,5})", address)
            if not match or not 0 < int(match[1]) < 65536:
                raise ValueError("broker must be HOST:PORT, or several of them between commas")
        if self.security_protocol.startswith("SASL") and not (self.username and self.password):
            raise ValueError("SASL needs PVSENTRY_KAFKA_USERNAME and PVSENTRY_KAFKA_PASSWORD")

    @property
    def brokers(self) -> list[str]:
        return [address.strip() for address in self.broker.split(",")]

    def topic(self, name: str) -> str:
        return f"{self.prefix}.{name}"


class WorkerSettings(Section, frozen=True):
    checkpoint_every: Duration = Duration(5)
    session_timeout: Duration = Duration(10)
    http_host: str = "127.0.0.1"
    http_port: Annotated[int, Meta(ge=0, le=65535)] | None = None
    log_level: Literal["debug", "info", "warning"] = "info"
