"""Sensor placement and noise tuning."""
