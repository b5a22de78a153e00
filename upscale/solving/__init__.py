"""Optimal recovery from any measurements, in turn with classes."""
