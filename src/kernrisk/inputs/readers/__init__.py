"""Files of every format, read into a table of cells."""
