"""Thinning a tight frame to a multiple of its dimension."""
