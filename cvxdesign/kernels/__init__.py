"""Kernels, and their leading eigenfunctions."""
