"""Seeded fleets with known faults."""
