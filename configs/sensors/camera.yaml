version: 1
description: A camera at full resolution, with a sharp lens and a little grain
shape: box
fill: 0.9
blur: 0.4
noise: 1.5
