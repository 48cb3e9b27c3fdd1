"""Figures laid out as tables, in each format."""
