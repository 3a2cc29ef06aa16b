"""When the records are: dates and other times."""
