"""What one image shows."""

from dataclasses import dataclass, field
from typing import Any, Literal

from pvsentry.config.thermal import ThermalSettings
from pvsentry.models.thermal.field import FieldView
from pvsentry.models.thermal.network import DefectNetwork
from pvsentry.models.thermal.spots import Spot
from pvsentry.outputs import Severity
from pvsentry.processors.thermal.crops import cut_module
from pvsentry.processors.thermal.decoding import LEVELS_PER_KELVIN, Thermogram

View = Literal["module", "field"]
ThermalFault = Literal["hot_spot", "thermal_anomaly"]

_LEAST_PICTURE_EXCESS = 40.0  # of 255 levels
_SURE_OF_DEFECT, _SURE_OF_SPOT, _SURE_OF_HEALTH = 0.8, 0.6, 0.3  # scores
_HOT_SPOT_DEFECTS = ("cell", "cell-multi", "hot-spot", "hot-spot-multi")
_SMALLEST_FRAME = 100  # pixels on the short side
_MODULE_ASPECTS = (1.4, 2.6)  # sensors are 5:4 or 4:3
_LEAST_MODULE_SHARE, _FIELD_SHARE = 0.01, 0.1  # of the picture


@dataclass
class Finding:
    view: View
    diagnosis: str  # healthy, undetermined, a fault, or the class of a defect
    score: float = 0.0  # 0 to 1; anomalous from 0.5
    fault: ThermalFault | None = None
    severity: Severity = "info"
    spots: list[Spot] = field(default_factory=list)
    reason: str | None = None  # why it is undetermined

    @property
    def clean(self) -> bool:
        return self.diagnosis == "healthy" and self.score < _SURE_OF_HEALTH


def examine(
    image: Thermogram, view: View | None, network: DefectNetwork, settings: ThermalSettings
) -> Finding:
    short, long = sorted(image.levels.shape)
    module_shaped = _MODULE_ASPECTS[0] <= long / short <= _MODULE_ASPECTS[1]
    if view == "module" or (view is None and short < _SMALLEST_FRAME and (module_shaped or long < 80)):
        return _examine_module(image, network, settings)
    if image.is_photograph:
        return Finding("field", "undetermined", reason="it looks like a photograph in visible light")
    frame = FieldView(image.levels)
    if view is None and module_shaped and frame.module_share < _FIELD_SHARE:
        return _examine_module(image, network, settings)
    if frame.module_share < _LEAST_MODULE_SHARE:
        return Finding("field", "undetermined", reason="no modules were found in it")
    return _examine_field(image, frame, settings)


def _examine_module(image: Thermogram, network: DefectNetwork, settings: ThermalSettings) -> Finding:
    if image.levels.min() == image.levels.max():
        return Finding("module", "undetermined", reason="it is blank")
    module = cut_module(image)
    probabilities = network.predict_proba(module.crop[None])[0]
    score = 1 - float(probabilities[0])
    if score < 0.5:
        return Finding("module", "healthy", score)
    defect = network.classes_[1 + int(probabilities[1:].argmax())]
    fault: ThermalFault = (
        "hot_spot" if defect.lower().replace("_", "-") in _HOT_SPOT_DEFECTS else "thermal_anomaly"
    )
    spots = module.spots()
    severity: Severity = "warning" if score >= _SURE_OF_DEFECT else "info"
    if image.radiometric and spots:
        severity = _band(spots[0], settings)
    return Finding("module", defect, score, fault, severity, spots)


def _examine_field(image: Thermogram, frame: FieldView, settings: ThermalSettings) -> Finding:
    least_excess = settings.info_k * LEVELS_PER_KELVIN if image.radiometric else _LEAST_PICTURE_EXCESS
    spots = frame.hot_spots(least_excess)
    if not spots:
        return Finding("field", "healthy")
    fault: ThermalFault = "thermal_anomaly" if spots[0].broad else "hot_spot"
    score = spots[0].excess / (spots[0].excess + least_excess)
    severity: Severity = "warning" if score >= _SURE_OF_SPOT else "info"
    return Finding(
        "field", fault, score, fault, _band(spots[0], settings) if image.radiometric else severity, spots
    )


def _band(spot: Spot, settings: ThermalSettings) -> Severity:
    kelvin = spot.excess / LEVELS_PER_KELVIN
    if kelvin >= settings.critical_k:
        return "critical"
    return "warning" if kelvin >= settings.warning_k else "info"


def describe_spots(image: Thermogram, spots: list[Spot]) -> list[dict[str, Any]]:
    """The spots as results and alerts give them."""
    if not spots:
        return []
    span = 255.0 if image.eight_bit else float(image.levels.max() - image.levels.min())
    described = []
    for spot in spots:
        fields = {"box": list(spot.box), "area": spot.area, "contrast": round(spot.excess / span, 3)}
        if image.radiometric:
            fields["max_c"] = round(image.celsius(spot.peak), 2)
            fields["delta_k"] = round(spot.excess / LEVELS_PER_KELVIN, 2)
        described.append(fields)
    return described
