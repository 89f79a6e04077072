"""The catalogue of methods, recipes and batch runs."""
