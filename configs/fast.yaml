version: 1
description: The sensor-aware quasi-interpolator alone. Sharper than Lanczos, and faster.
initial:
  kernel: condat3
tile: 192  # a linear stage needs little margin, and a small tile stays in the cache
