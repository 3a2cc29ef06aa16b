"""Simulation studies on synthetic data: the estimators of paper section 4, and error rates."""
