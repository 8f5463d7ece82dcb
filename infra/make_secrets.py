"""Fill a folder with the random secrets of a Compose deployment. Those that exist are kept."""

import secrets
import sys
from pathlib import Path

for name in ("influx-token", "influx-password", "grafana-password"):
    path = Path(sys.argv[1], name)
    if not path.exists() or not path.read_text():
        path.write_text(secrets.token_hex(24))
        # Each image runs as another user. Only containers that mount the volume can see it.
        path.chmod(0o644)
