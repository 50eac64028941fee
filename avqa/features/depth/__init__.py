"""2D+depth: sharing motion between a texture stream and its depth stream."""
