"""SunSpec's scale factors: a point's value is its register times ten to the power of another point."""

LARGEST_EXPONENT = 10  # beyond it lies the mark of a point that the device lacks
# Points that share a scale factor, by the start of their names.
_SHARED = {"Aph": "A_SF", "PhV": "V_SF", "PPV": "V_SF", "Tmp": "Tmp_SF"}


def is_scale_factor(name: str) -> bool:
    return name.endswith("_SF")


def scale_factor_of(name: str) -> str:
    return _SHARED.get(name[:3], f"{name}_SF")
