"""Maps, scenes, wording and report.html, made from tables and Datasets."""
