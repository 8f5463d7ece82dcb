"""The inverter detectors: accuracy, ablations, fault naming, profiles and speed."""
