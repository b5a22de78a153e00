"""The values and tools that everything else is given."""
