"""Nonnegative weights with given moments on few rows, by dense linear algebra."""
