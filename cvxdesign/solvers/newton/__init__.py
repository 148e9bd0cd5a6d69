"""The structured solver for D, A and I: Newton steps on a working set, and pricing."""
