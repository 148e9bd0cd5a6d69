"""Geometry, measure, candidates and reference quadrature."""
