version: 1
description: A flatbed scanner, softer along the travel of its carriage (y)
shape: box
fill: [1, 1.4]
blur: [0.35, 0.5]
noise: 2
