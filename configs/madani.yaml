version: 1
description: A compact kernel fitted to photographs. Linear, and sharper than Lanczos.
initial:
  kernel: madani
tile: 192  # a linear stage needs little margin, and a small tile stays in the cache
