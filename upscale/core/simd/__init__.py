"""Short vectors for compiled loops, which Numba does not offer.

They are LLVM's portable vectors, which become as many registers as the CPU needs for them. A loop
written with them keeps its sums in registers, and does not depend on what the auto-vectoriser
finds. Indices must not be negative. Bounds are checked only under `NUMBA_BOUNDSCHECK=1`.
"""
