"""Write the files that are generated from the code: the JSON Schemas and the provisioned dashboards.

python -m infra.generate
"""

import json
from pathlib import Path
from typing import Any

import msgspec

from pvsentry.grafana.dashboards import dashboards
from pvsentry.outputs import Alert
from pvsentry.wire import WireEvent

ROOT = Path(__file__).resolve().parent.parent


def _schema(title: str, described: Any) -> dict[str, Any]:
    dialect = "https://json-schema.org/draft/2020-12/schema"
    return {"$schema": dialect, "title": title, **msgspec.json.schema(described)}


def generated() -> dict[Path, str]:
    documents = {
        "schemas/event.schema.json": _schema("pvsentry event", WireEvent),
        "schemas/alert.schema.json": _schema("pvsentry alert", Alert),
        **{f"infra/grafana/dashboards/{each['uid']}.json": each for each in dashboards()},
    }
    return {ROOT / name: json.dumps(document, indent=2) + "\n" for name, document in documents.items()}


if __name__ == "__main__":
    for path, text in generated().items():
        path.parent.mkdir(exist_ok=True)
        path.write_text(text)
