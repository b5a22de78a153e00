"""The errors that the package raises on purpose. Each message is one line that names the cause."""


class UpscaleError(ValueError):
    """An image, file, factor or setting that cannot be used."""


class ConfigError(UpscaleError):
    """A config, sensor or model that cannot be used. It is raised before any work is done."""


class Stopped(Exception):
    """The caller asked for the work to end early."""
