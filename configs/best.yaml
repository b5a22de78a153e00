version: 1
description: As photo, with every pass that still buys quality.
learned: {}
local:
  passes: 2
  window: 0.7
