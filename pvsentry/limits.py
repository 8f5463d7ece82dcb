"""Bounds on input. What lies past them is rejected with the reason."""

MAX_RECORD_BYTES = 1_000_000
MAX_IMAGE_BYTES = 8_000_000
MAX_IMAGE_RECORD_BYTES = 11_000_000  # an image of the largest size, in base64
MAX_IMAGE_PIXELS = 16_000_000
MAX_NESTING = 16
MAX_NAME_LENGTH = 200
MAX_CHANNELS = 128  # in one event, and among a site's inverters
MAX_BLOCK_LENGTH = 10_000  # samples in a block, and points in a curve
MAX_ASSETS = 5_000  # inverters, or PMUs, in one site
