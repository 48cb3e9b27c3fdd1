"""Many planes: survey a sample of them, then filter through a sliding window or as a cube."""
