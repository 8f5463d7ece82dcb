"""What a run found, for people: a page, a CSV file and a table in the terminal."""

from pvsentry.report.html import write_report
from pvsentry.report.terminal import print_incidents

__all__ = ["print_incidents", "write_report"]
