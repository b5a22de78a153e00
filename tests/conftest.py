import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def data():
    """The folder of reference images, which is not part of the project."""
    folder = os.environ.get("UPSCALE_DATA")
    if not folder:
        pytest.skip("set UPSCALE_DATA to the folder of reference images")
    return Path(folder)
