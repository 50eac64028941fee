import subprocess
import sys

COUNT = """
import pathlib, sys, time
from avqa.support.locking import locked
folder = pathlib.Path(sys.argv[1])
for _ in range(100):
    with locked(folder / "lock", lambda: time.sleep(0.0001)):
        count = int((folder / "count").read_text())
        time.sleep(0.0005)
        (folder / "count").write_text(str(count + 1))
"""


def test_processes_take_turns_and_leave_no_file(tmp_path):
    (tmp_path / "count").write_text("0")
    processes = [subprocess.Popen([sys.executable, "-c", COUNT, tmp_path]) for _ in range(4)]
    assert [process.wait() for process in processes] == [0] * 4
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"count": "400"}
