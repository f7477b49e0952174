"""Actuals: what a hall has made and how its presses spent their time, from the daemon or from a plant's own records."""
