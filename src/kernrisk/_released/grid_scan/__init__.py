"""The scan of release 4867aff, through Gaussian windows on a grid. No result uses it.

Programs and notebooks of that release call its parts by name, so it stays as it was.
"""
