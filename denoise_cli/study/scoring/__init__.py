"""Pair images with their references, and measure the difference."""
