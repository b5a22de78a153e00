version: 1
description: A sensor as version 1 of the format wrote it. It must keep loading.
weights:
  - [0, 1, 0]
  - [1, 4, 1]
  - [0, 1, 0]
cells: 3
fill: 0.9
blur: [0.25, 0.5]
offset: [0.1, -0.1]
noise: 2
