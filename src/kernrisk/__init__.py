"""Kernel logistic regression for residual risk in space and time."""
