"""Web pages: the report and the live board."""
