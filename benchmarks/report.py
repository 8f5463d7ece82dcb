"""Time, memory and size of the report, on synthetic results at a cadence of 15 minutes."""

import multiprocessing
import resource
import tempfile
import time
from pathlib import Path

import numpy as np

from pvsentry import wire
from pvsentry.config import Config
from pvsentry.report import write_report
from pvsentry.times import format_time
from tests.report.browser import chromium, watched_page
from tests.report.runs import DAY, HOUR, JUNE, alerts, power_rows, write_run

RUNS = ((22, 34, 25), (100, 91, 100), (100, 365, 400))  # inverters, days, incidents
SCORED = {"performance_ratio": 0.8312, "availability": 1.0, "score": 0.01234, "threshold": 0.0456}


def make_run(folder, inverters, days, incidents):
    random = np.random.default_rng(0)
    names = [f"inv-{number:03}" for number in range(inverters)]
    listed = []
    for _ in range(incidents):
        start = JUNE + int(random.integers(days - 2)) * DAY + 10 * HOUR
        end = start + int(random.integers(1, 48)) * HOUR
        listed += alerts("outage", str(random.choice(names)), start, end, lost_kwh=random.uniform(5, 500))
    write_run(folder, listed)
    shares = {name: lambda _: round(random.normal(1, 0.03), 3) for name in names}
    one_day = wire.json_encoder.encode_lines([row | SCORED for row in power_rows(shares, days=1)])
    with (folder / "results.jsonl").open("wb") as results:
        for day in range(days):
            results.write(one_day.replace(b"2026-06-01", format_time(JUNE + day * DAY)[:10].encode()))


def measure(folder):
    began = time.process_time()
    write_report(folder, Config())
    return time.process_time() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def seconds_to_open(browser, path):
    """The time for which the browser's main thread is busy loading the page."""
    page, problems = watched_page(browser, path)
    session = page.context.new_cdp_session(page)
    session.send("Performance.enable", {"timeDomain": "threadTicks"})
    page.reload()
    page.wait_for_selector("#detail svg")
    metrics = {
        metric["name"]: metric["value"] for metric in session.send("Performance.getMetrics")["metrics"]
    }
    page.close()
    assert not problems, problems
    return metrics["TaskDuration"]


def main():
    print(
        "| inverters | days | incidents | results.jsonl | CPU time | peak memory | report.html | opens in |"
    )
    print("|---:|---:|---:|---:|---:|---:|---:|---:|")
    for inverters, days, incidents in RUNS:
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            make_run(folder, inverters, days, incidents)
            with multiprocessing.get_context("spawn").Pool(1) as fresh:
                seconds, peak = fresh.apply(measure, (folder,))
            with chromium() as browser:
                opening = seconds_to_open(browser, folder / "report.html")
            results, page = (
                (folder / file).stat().st_size / 1e6 for file in ("results.jsonl", "report.html")
            )
            print(
                f"| {inverters} | {days} | {incidents} | {results:.0f} MB | {seconds:.1f} s | {peak:.0f} MB "
                f"| {page:.2f} MB | {opening:.2f} s |"
            )


if __name__ == "__main__":
    main()
