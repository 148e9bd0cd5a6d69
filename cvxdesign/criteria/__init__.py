"""Optimal design problems as they are posed: criteria, constraints, and their duality.

Solvers and certificates both build on this layer, which solves nothing.
"""
