version: 1
description: A config as version 1 of the format wrote it. It must keep loading.
extends: fast
sensor: sensor-v1.yaml
initial:
  kernel: condat1
local:
  passes: 2
  patches: decimated
linear_light: true
tile: 128
