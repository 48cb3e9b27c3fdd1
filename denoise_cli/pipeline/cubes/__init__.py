"""Take a stack through a filter that uses all of its planes, in blocks of space and time."""
