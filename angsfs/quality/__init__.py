"""Measurements of the data's own quality."""
