"""AQua (Muresan and Parks, 2004): optimal recovery with classes from the image itself."""
