"""Is a short GOP worth its bits at 3% loss? Run `python which_gop.py CLIP`.

Each `# %%` starts a cell, for editors that run a script as a notebook. There, leave out the
`print` to see a result as a table and a plot.
"""

# %% One experiment.
import sys

import avqa

clip, common = sys.argv[1], {"frames": 60, "slices": "row", "loss": "3%"}
one = avqa.run(clip, seed=1, output="gop_run", **common)
print(one)

# %% Many, at four quantisers, so that the GOPs can be compared at equal bit rate.
study = {"clips": [clip], "seeds": 8, "gop": [30, 10], "qp": range(24, 40, 4), **common}
swept = avqa.sweep(study | {"decoder": "steady"}, "gop_study")
answer = avqa.compare(swept, by="gop")
print(answer)

# %% The rows, for pandas. `table` has them as numpy arrays.
print(answer.to_pandas()[["qp", "psnr_y_diff", "bitrate_ratio", "verdict"]])

# %% What a receiver without the source could tell, and a gate on what came out.
print(avqa.diagnose("gop_run/received.264"))
gate = avqa.score(clip, "gop_run/received.264", frames=60, require="psnr_y.mean>=25")
print("passed" if gate.passed else "failed", gate.requirements)
