"""Optimal approximate designs: weights on candidates, then points on a continuous domain."""
