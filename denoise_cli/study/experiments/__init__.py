"""Experiments: their configs, how they run, their claims, and the folder that they write."""
