version: 1
description: A compact kernel fitted to photographs. Linear, and sharper than Lanczos.
initial:
  kernel: madani
