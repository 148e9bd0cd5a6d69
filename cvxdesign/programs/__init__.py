"""The cvxpy formulations: each is built here and solved elsewhere."""
