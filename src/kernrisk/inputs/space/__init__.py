"""Where the records are: coordinates, and the study area round them."""
