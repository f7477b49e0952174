"""`greenshift demo`."""
