"""Machine dialects: what presses say, turned into status messages."""
