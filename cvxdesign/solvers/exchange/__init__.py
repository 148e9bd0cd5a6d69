"""Designs of whole runs, found by moving one run at a time."""
