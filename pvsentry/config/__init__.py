"""The configuration: an optional TOML file, with `PVSENTRY_*` variables for addresses and secrets."""

from pvsentry.config.load import load_config
from pvsentry.config.root import Config

__all__ = ["Config", "load_config"]
