"""Muresan and Parks's method: classes from the image itself, and their optimal recovery."""
