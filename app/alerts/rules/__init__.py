"""Users' own rules: keeping them, trying them out, and raising their alerts."""
