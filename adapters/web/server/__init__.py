"""The board over HTTP: its users, their sessions, and their commands."""
