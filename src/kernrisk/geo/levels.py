"""The levels at which exceedance is contoured."""

CONTOUR_LEVELS = (0.95, 0.995)
# A proportion that equals a level reaches it, also after a round trip through float32.
LEVEL_SLACK = 1e-6
