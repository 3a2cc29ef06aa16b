"""Model formulas, from their text to a design matrix."""
