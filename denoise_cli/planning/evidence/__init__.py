"""The measurements that a survey makes on a sample of the planes."""
