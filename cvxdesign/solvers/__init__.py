"""Code that finds weights and points. Nothing here decides whether a claim holds."""
