"""Pictures: their format, and reading, converting and writing them."""
