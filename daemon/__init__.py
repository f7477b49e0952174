"""The floor, its journal, and the two service loops."""
