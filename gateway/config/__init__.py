"""The configuration file: read, checked as a whole, and turned into loops and tags."""

from gateway.config.load import Config, load_config
from gateway.config.problems import ConfigError

__all__ = ["Config", "ConfigError", "load_config"]
