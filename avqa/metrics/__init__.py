"""Full-reference metrics and their pooling over time."""
