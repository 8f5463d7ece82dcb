"""The defect network's file: safetensors, with the class names in its header."""

import json
from functools import lru_cache
from pathlib import Path

import numpy as np
import safetensors.numpy

from pvsentry.errors import UsageError
from pvsentry.models import thermal
from pvsentry.models.thermal.network import DefectNetwork

SHIPPED = Path(thermal.__file__).parent / "defects.safetensors"


@lru_cache(maxsize=4)
def load_network(path: Path) -> DefectNetwork:
    try:
        with safetensors.safe_open(path, "numpy") as file:
            classes = json.loads((file.metadata() or {}).get("classes", "null"))
            if not isinstance(classes, list) or not all(isinstance(name, str) for name in classes):
                raise ValueError("it names no classes")
            return DefectNetwork({name: file.get_tensor(name) for name in file.keys()}, classes)  # noqa: SIM118
    except (OSError, ValueError, TypeError, safetensors.SafetensorError) as error:
        raise UsageError(f"cannot use {path} as weights from `pvsentry train-thermal`: {error}") from None


def save_network(network: DefectNetwork, path: Path) -> None:
    halves = {name: array.astype(np.float16) for name, array in network.weights.items()}
    path.write_bytes(safetensors.numpy.save(halves, {"classes": json.dumps(network.classes_)}))
