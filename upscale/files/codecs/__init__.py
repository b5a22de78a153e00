"""Image codecs: one module a format, imported when a file needs it. Each has three functions:

- `sizes(path)`: the upright size of each frame, without decoding any;
- `read(path)`: the upright `Picture`, raising any error if pixels are missing;
- `write(file, picture, quality)`: for a picture that conforms to the format. If the format
  `streams`, a still picture's pixels must be taken from `picture.source`.
"""
