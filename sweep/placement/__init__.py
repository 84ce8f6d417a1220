"""Placement searches, their bounds and the adaptive rule."""
