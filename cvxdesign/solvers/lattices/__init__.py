"""The search for small exact lattices on the torus."""
