"""The levels at which exceedance is contoured."""

# The level of the test of the whole map.
ALPHA = 0.05
CONTOUR_LEVELS = (0.95, 0.995)
# A proportion that equals a level reaches it, also after a round trip through float32.
LEVEL_SLACK = 1e-6
