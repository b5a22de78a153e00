"""The basic values and tools that all other layers use: grids, sensors, levels and workers."""
