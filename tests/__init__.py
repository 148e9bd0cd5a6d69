"""Tests of cvxdesign."""
