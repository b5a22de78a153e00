"""Offline work: designing kernels, and fitting kernels, classes and sensors to images."""
