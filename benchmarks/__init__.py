"""Accuracy and speed measurements. Run one with `python -m benchmarks.NAME`."""

import os
from pathlib import Path

DATA = Path(os.environ.get("PVSENTRY_DATA", Path(__file__).parent.parent.parent / "shared" / "data"))
