"""What filters are built from. None of these declares one."""
