"""From sheets to the parsed rows of each table: which sheet, which header, which rows and which values."""
