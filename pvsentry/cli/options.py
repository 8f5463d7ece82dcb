"""Arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

Paths = Annotated[list[Path], typer.Argument(help="Files and folders to read.", show_default=False)]
ConfigFile = Annotated[Path | None, typer.Option("--config", help="A TOML configuration.", metavar="F")]
Site = Annotated[str | None, typer.Option("--site", help="The site of files that name none.", metavar="S")]
Broker = Annotated[
    str | None,
    typer.Option("--broker", help="Kafka's address; 127.0.0.1:9092 if unset.", metavar="HOST:PORT"),
]
InfluxUrl = Annotated[
    str | None,
    typer.Option("--influx-url", help="InfluxDB's address; without it only Kafka is used.", metavar="URL"),
]
ModelFile = Annotated[
    Path | None, typer.Option("--model", help="A file from `train`, for sites with no state.", metavar="FILE")
]
