"""The table that ends a run."""

import textwrap
from datetime import datetime
from pathlib import Path
from zoneinfo import ZoneInfo

from rich.console import Console
from rich.text import Text

from pvsentry.config import Config
from pvsentry.report.incidents import Incident, load_incidents
from pvsentry.report.words import WORDS
from pvsentry.text import plural, printable

_MOST_SHOWN = 30
_STYLES = {"critical": "bold red", "warning": "yellow", "info": "blue"}
# The asset comes last, so that a long name is neither cut nor shifts the other columns.
_ROW = "{:<8} {:<17} {:<16} {:>6} {:>8}  {}"
_INDENT = " " * 9


def print_incidents(out_dir: Path, config: Config) -> None:
    """Print the incidents of the run in `out_dir` by site, the most urgent first."""
    console = Console(soft_wrap=True)

    def show(text: Text) -> None:
        text.plain = text.plain.encode(console.encoding, "replace").decode(console.encoding)
        console.print(text)

    incidents = load_incidents(out_dir)
    width = min(max(console.width, 40), 110) if console.is_terminal else 80
    by_site: dict[str, list[Incident]] = {}
    for incident in incidents[:_MOST_SHOWN]:
        by_site.setdefault(incident.site, []).append(incident)
    for site, listed in by_site.items():
        zone = config.site(site).zone
        show(Text.assemble("\n", (printable(site), "bold"), f" (times in {zone.key})"))
        show(Text(_ROW.format("Severity", "Fault", "Since", "Lasted", "Lost kWh", "Asset"), "underline"))
        for incident in listed:
            show(_row(incident, zone))
            summary = textwrap.fill(printable(incident.summary), width - len(_INDENT), break_on_hyphens=False)
            show(Text(textwrap.indent(summary, _INDENT), "dim"))
    if len(incidents) > _MOST_SHOWN:
        show(Text(f"\n... and {len(incidents) - _MOST_SHOWN:,} more in the report and in incidents.csv"))
    show(Text(f"\n{_totals(incidents)}", "bold"))


def _row(incident: Incident, zone: ZoneInfo) -> Text:
    row = Text(
        _ROW.format(
            incident.severity,
            WORDS[incident.fault][0],
            f"{datetime.fromtimestamp(incident.start, zone):%Y-%m-%d %H:%M}",
            "OPEN" if incident.end is None else _duration(incident.end - incident.start),
            _energy(incident.lost_kwh) if incident.lost_kwh else "-",
            printable(incident.place),
        )
    )
    row.stylize(_STYLES[incident.severity], 0, len(incident.severity))
    return row


def _totals(incidents: list[Incident]) -> str:
    if not incidents:
        return "No incidents."
    still_open = sum(incident.end is None for incident in incidents)
    counts = f"{plural(len(incidents), 'incident')}, {still_open:,} still open"
    lost = sum(incident.lost_kwh or 0 for incident in incidents)
    return f"{counts}; {_energy(lost)} kWh lost." if lost else f"{counts}."


def _energy(kwh: float) -> str:
    return f"{kwh:,.{0 if kwh >= 10 else 1}f}"


def _duration(seconds: float) -> str:
    for unit, length, least in (("d", 86_400, 2), ("h", 3600, 1.5), ("min", 60, 1.5), ("s", 1, 1)):
        if seconds >= least * length:
            count = seconds / length
            return f"{round(count, 1 if count < 10 else 0):g} {unit}"
    return f"{1000 * seconds:.0f} ms"
