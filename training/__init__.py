"""Trains the networks in `denoise_cli/weights/`. It is not part of the wheel."""
