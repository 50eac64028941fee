"""H.264 whose macroblock modes are chosen for a lossy network. Start at choice.py."""
