version: 1
description: The sensor-aware quasi-interpolator alone. Sharper than Lanczos, and faster.
initial:
  kernel: condat3
