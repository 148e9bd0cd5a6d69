"""Optimal weights under linear constraints, and for criteria that are not smooth.

``path`` is an interior-point method on a working set, to which an ``objective`` adds the
criterion's own unknowns. ``master`` generates its columns, and ``design`` is the whole solve.
"""
