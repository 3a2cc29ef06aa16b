"""Repeated samples of controls from a population: drawing, storing, resuming and pooling."""
