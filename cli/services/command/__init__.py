"""`greenshift command`: the commands from people, for scripts."""
