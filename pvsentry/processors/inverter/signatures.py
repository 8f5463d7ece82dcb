"""The signature of an incident that a rule found, by which a technician's label is recognised again."""

import math
import re
from typing import Any

_WEIGHTS = {"error_code": 2.0, "cause": 1.5, "no_voltage": 1.5, "onset": 1.0, "factor": 1.0, "channels": 1.0}


def signature_of(fault: str, evidence: dict[str, Any], assets: int) -> dict[str, float]:
    """Made of the evidence alone, so that it is the same before and after the detector has a model."""
    signature = {fault: 1.0} | ({"several_assets": 1.0} if assets > 1 else {})
    for key, weight in _WEIGHTS.items():
        found = evidence.get(key, [])
        if key == "channels":
            # Which input failed says nothing about why.
            found = [re.sub(r"_\d+$", "", name) for name in found]
        signature |= {f"{key}.{value}": weight for value in (found if isinstance(found, list) else [found])}
    loss = evidence.get("loss", 1 - evidence.get("share_of_siblings", 1))
    if loss > 0:
        signature["loss"] = round(3 * math.sqrt(loss), 2)
    return signature
