"""Limits on the size of an input. One that passes a limit is refused, with a message that names the limit."""

JOBS = 20_000
MACHINES = 500
TEAMS = 500
HORIZON_DAYS = 1827  # five years
HORIZON_MINUTES = HORIZON_DAYS * 24 * 60
FOREVER = 2**40  # later than any time in a plan, in seconds since 1970
PROBLEM_BYTES = 256 * 2**20
MESSAGE_BYTES = 64 * 2**10
NESTING = 32  # levels of JSON lists and objects
SETUP_CELLS = 2**28  # entries in all setup tables together
MAGNITUDE = 1e12  # of any price, weight or amount
