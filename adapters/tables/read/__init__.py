"""Building a problem from the parsed rows of its tables."""
