"""The test of the whole map: a null, a set of windows and one averaged likelihood ratio."""
