"""Configs and sensors: from presets, YAML files or mappings to validated, frozen values."""

from upscale.config.loading import load_config, load_sensor, presets, sensor_examples
from upscale.config.models import fingerprint
from upscale.config.schema import Config

__all__ = ["Config", "fingerprint", "load_config", "load_sensor", "presets", "sensor_examples"]
