"""Loggers' text files that are not quite tables, rewritten as tables."""

import re
from collections.abc import Callable, Iterable, Iterator
from itertools import chain

Row = tuple[int, list[str]]  # the line's number and its cells
_SOLAR_LOG = re.compile(r'm\[mi\+\+\] ?= ?"(.*)"')
_SMART_LOGGER = re.compile(r"#\s*(\S+)\s+ESN:\s*(\S*)")


def find_dialect(opening: list[str]) -> tuple[str, Callable[[Iterable[str]], Iterator[Row]]] | None:
    """The name of the format that a file's first lines are in, and the function that reads it."""
    if any(map(_SOLAR_LOG.match, opening[:3])):
        return "Solar-Log minute data", _solar_log_rows
    if any(map(_SMART_LOGGER.match, opening[:3])):
        return "SmartLogger sections", _smart_logger_rows
    return None


def _smart_logger_rows(lines: Iterable[str]) -> Iterator[Row]:
    """Huawei's SmartLogger: a section for each inverter, under a line with its serial number."""
    device = ""
    for number, line in enumerate(lines, 1):
        if section := _SMART_LOGGER.match(line):
            device = section[2] or section[1]
        elif line.startswith("#"):
            yield number, ["Inverter", *line[1:].replace("Time", "yy-mm-dd time", 1).split(";")]
        elif line.strip():
            yield number, [device, *line.split(";")]


def _solar_log_rows(lines: Iterable[str]) -> Iterator[Row]:
    """Solar-Log's `min*.js`: a time, then for each inverter Pac, each Pdc, the day's energy, each Udc."""
    headed = False
    for number, line in enumerate(lines, 1):
        match = _SOLAR_LOG.match(line)
        stamp, *inverters = (match[1] if match else line).split("|")
        if match and not headed:
            headed = True
            names = (_solar_log_names(n, group.count(";") + 1) for n, group in enumerate(inverters, 1))
            yield 0, ["dd.mm.yy time", *chain.from_iterable(names)]
        yield number, [stamp, *chain.from_iterable(group.split(";") for group in inverters)]


def _solar_log_names(inverter: int, count: int) -> list[str]:
    if count == 2:
        names = ["Pac [W]", "DaySum [Wh]"]
    else:
        inputs = [""] if count < 6 else [str(number) for number in range(1, count // 2)]
        names = ["Pac [W]", *(f"Pdc{n} [W]" for n in inputs), "DaySum [Wh]", *(f"Udc{n} [V]" for n in inputs)]
    return [f"inverter-{inverter} {name}" for name in [*names, "Temperature [°C]"][:count]]
