"""Certificates in which every rounding error is enclosed."""
