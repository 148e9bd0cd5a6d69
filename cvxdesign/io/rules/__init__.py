"""Plain tables of quadrature rules, as they are published."""
