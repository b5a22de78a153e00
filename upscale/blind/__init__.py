"""Blind deblurring: finding a photo's shake or defocus, and checking that undoing it helps."""
