"""Results in plain words, figures and tables: as one HTML page, or in a notebook."""
