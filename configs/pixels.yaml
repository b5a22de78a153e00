version: 1
description: Exact blocks and no new colours, for pixel art, QR codes, labels and masks.
initial:
  kernel: nearest
  deblur: false
tile: 192  # a linear stage needs little margin, and a small tile stays in the cache
