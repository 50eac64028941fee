"""`avqa sweep` and `avqa check`: many trials, their store, and the regression gate."""
