"""Time and memory of `pvsentry convert` on tables of two lengths.

python -m benchmarks.readers [ROWS]
"""

import os
import subprocess
import sys
import tempfile
from datetime import datetime, timedelta
from pathlib import Path

INVERTERS = 100
START = datetime(2026, 1, 1)


def write_table(path: Path, rows: int) -> None:
    """The costly case: sorted by inverter, local time across a clock change, and power to be derived."""
    steps = rows // INVERTERS
    stamps = [f"{START + timedelta(minutes=5 * step):%d/%m/%Y %H:%M}" for step in range(steps)]
    with path.open("w") as file:
        file.write("Time,Inverter,Total yield (kWh),DC voltage (V),DC current (A),Temperature (°C)\n")
        for inverter in range(INVERTERS):
            file.writelines(
                f"{stamp},inv-{inverter:03},{1000 + step * 0.37:.2f},"
                f"{600 + step % 83}.5,{step % 29}.25,{step % 61}\n"
                for step, stamp in enumerate(stamps)
            )


def convert(table: Path, config: Path) -> tuple[int, float, float]:
    """The events printed, the CPU seconds, and the peak resident memory in MB."""
    command = [sys.executable, "-m", "pvsentry", "convert", str(table), "--config", str(config)]
    process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)
    with process.stdout as output:
        events = sum(block.count(b"\n") for block in iter(lambda: output.read(1 << 20), b""))
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"convert failed with status {status}")
    return events, usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024 / 1e6


def main() -> None:
    rows = int(sys.argv[1]) if sys.argv[1:] else 5_000_000
    print(
        "| rows | file, MB | events | CPU, s | CPU per row, µs | peak memory, MB |\n|---|---|---|---|---|---|"
    )
    with tempfile.TemporaryDirectory() as folder:
        table, config = Path(folder, "table.csv"), Path(folder, "config.toml")
        config.write_text('[sites.north]\ntimezone = "Europe/Paris"\n')
        for length in (rows // 5, rows):
            write_table(table, length)
            events, seconds, memory = convert(table, config)
            size = table.stat().st_size / 1e6
            per_row = seconds / length * 1e6
            print(f"| {length:,} | {size:.0f} | {events:,} | {seconds:.1f} | {per_row:.1f} | {memory:.0f} |")


if __name__ == "__main__":
    main()
