"""How large an input may be. Past a limit it is refused, by name."""

JOBS = 20_000
MACHINES = 500
HORIZON_DAYS = 1827  # five years
HORIZON_MINUTES = HORIZON_DAYS * 24 * 60
PROBLEM_BYTES = 256 * 2**20
MESSAGE_BYTES = 64 * 2**10
NESTING = 32
SETUP_CELLS = 2**28
MAGNITUDE = 1e12
