"""Multi-frame super-resolution: several frames of one scene, recovered as one image.

Each frame is the scene warped, blurred and sampled, as in Elad and Feuer (1997). The shake of a
hand supplies the offsets, as in Wronski and others (2019).
"""
