"""Linear schemes: kernels, prefilters, resampling and warps."""
