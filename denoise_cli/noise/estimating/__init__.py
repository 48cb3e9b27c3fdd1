"""Measure the noise in a picture."""
