"""Loading and running a neural upscaler that the user supplies. None is shipped."""
