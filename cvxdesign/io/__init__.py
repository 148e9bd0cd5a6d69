"""Files: saved designs, tables of candidates and published rules."""
