"""`avqa importance`: what the loss of each packet costs."""
