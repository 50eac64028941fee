"""`avqa tune`: the encoding that looks best after a lossy network."""
