"""Turn `auto` into ordinary steps. Nothing here changes the picture."""
