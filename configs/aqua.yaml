version: 1
description: The paper's AQua, with classes from the neighbourhood alone and no fitted model.
initial:
  kernel: condat3
local:
  passes: 4
  window: 0.9
