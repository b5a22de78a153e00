"""Video files, through PyAV. Only `containers` can be imported without loading FFmpeg."""
