"""`greenshift run`: both services, and a broker if need be, as one command."""
