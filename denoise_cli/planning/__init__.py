"""Survey the planes, and turn `auto` into ordinary steps."""
