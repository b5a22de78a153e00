version: 1
description: AQua with learned classes, and local ones where they do better. The default.
learned:
  passes: 3
  later_passes: 1
local:
  passes: 1
  window: 0.7
