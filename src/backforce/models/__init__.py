"""Structures, loads and sensors, to a discrete state-space model."""
