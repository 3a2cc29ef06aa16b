"""Places: projections, windows, outlines, surfaces and regions."""
