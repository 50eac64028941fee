"""`avqa view`: up to three videos in step, in a browser."""
