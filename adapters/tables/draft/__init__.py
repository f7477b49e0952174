"""Drafting a mapping file from the names and headers of a plant's sheets, for a person to check."""
