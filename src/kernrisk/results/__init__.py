"""One result type for one table or many bags: saving, loading and GIS export."""
