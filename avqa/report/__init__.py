"""report.html, and its plots as files for papers."""
