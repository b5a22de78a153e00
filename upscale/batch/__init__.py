"""Files and folders: planning, resuming, and running on threads or on a cluster."""

from upscale.batch.library import resize_file, resize_folder
from upscale.batch.tasks import Outcome

__all__ = ["Outcome", "resize_file", "resize_folder"]
