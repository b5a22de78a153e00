version: 1
description: A trained model of AQua's classes, for cameras, JPEGs and drawings too. The default.
learned:
  passes: 3
  later_passes: 1
local:
  passes: 1
  window: 0.7
