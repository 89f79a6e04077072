"""Judging a restored image, with or without a clean one to compare it with."""
