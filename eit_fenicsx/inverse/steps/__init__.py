"""Damped Gauss-Newton steps: for a few unknowns, for many, and without a stored Jacobian."""
