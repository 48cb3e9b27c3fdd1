"""Every noise that `degrade` can add."""
