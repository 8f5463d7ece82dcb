"""Where a simulation goes: its files, and the pace of a live fleet."""

import json
import time
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

from pvsentry import wire
from pvsentry.events import Event, end_time
from pvsentry.simulate.truth import TrueFault


def write_events(events: Iterable[Event], path: Path) -> int:
    count = 0
    with path.open("wb") as file:
        for event in events:
            file.write(wire.encode(event) + b"\n")
            count += 1
    return count


def write_truth(faults: list[TrueFault], path: Path) -> None:
    path.write_bytes(wire.json_encoder.encode_lines(faults))


def write_settings(settings: dict[str, Any], path: Path) -> None:
    path.write_text("".join(_toml_lines(settings, ())).lstrip(), encoding="utf-8")


def _toml_lines(table: dict[str, Any], keys: tuple[str, ...]) -> Iterator[str]:
    plain = {key: value for key, value in table.items() if not isinstance(value, dict | None)}
    if plain:
        yield f"\n[{'.'.join(keys)}]\n"
        yield from (f"{key} = {json.dumps(value)}\n" for key, value in plain.items())
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _toml_lines(value, (*keys, key))


def in_real_time(
    events: Iterable[Event],
    clock: Callable[[], float] = time.time,
    sleep: Callable[[float], None] = time.sleep,
) -> Iterator[Event]:
    """The past at once, and every later event when its last sample has been taken."""
    for event in events:
        if (wait := end_time(event) - clock()) > 0:
            sleep(wait)
        yield event
