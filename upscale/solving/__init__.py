"""Optimal recovery from any measurements, alternating with learned classes as a denoiser."""
