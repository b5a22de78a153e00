version: 1
description: Diamond-shaped photosites, as a table that is not separable
# Five cells span one pixel. A cell's weight is the share of it that the diamond covers.
cells: 5
weights:
  - [0, 0.125, 0.75, 0.125, 0]
  - [0.125, 0.875, 1, 0.875, 0.125]
  - [0.75, 1, 1, 1, 0.75]
  - [0.125, 0.875, 1, 0.875, 0.125]
  - [0, 0.125, 0.75, 0.125, 0]
noise: 1
