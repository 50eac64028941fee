"""Where the source lies in a recording's pictures, and at what levels. See docs/recordings.md."""
