"""Compiled timing, cost and moves, shared by the planner and the repair. All of it is private."""
