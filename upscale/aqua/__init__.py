"""AQua: quadratic classes and optimal recovery (Muresan and Parks, 2004)."""
