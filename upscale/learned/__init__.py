"""Classes that were fitted to other images: their banks, and the passes that run them."""
