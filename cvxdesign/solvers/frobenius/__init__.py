"""The baseline that minimises a Frobenius distance from random starts."""
