"""Figures, tables and the site. Reads results and never fits."""
