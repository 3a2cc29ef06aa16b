"""The areas that rows belong to: their ids, their polygons, and the join between the two."""
