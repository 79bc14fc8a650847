"""The same fit by an earlier commit, in a process that waits for its turn."""

import os
import subprocess
import sys
import tempfile
import warnings
from contextlib import contextmanager
from pathlib import Path

from fits import ours
from panels import balanced

COMMIT = "e6bcffe"


@contextmanager
def earlier_fit(model):
    with tempfile.TemporaryDirectory() as folder:
        archive = ["git", "-C", Path(__file__).parent.parent, "archive", COMMIT, "xtspj_cli"]
        source = subprocess.run(archive, check=True, capture_output=True).stdout
        subprocess.run(["tar", "x", "-C", folder], input=source, check=True)
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        environment = os.environ | {"PYTHONPATH": folder}
        with subprocess.Popen([sys.executable, __file__, model], env=environment, **pipes) as child:

            def call():
                print(file=child.stdin, flush=True)
                return list(map(float, child.stdout.readline().split()))

            yield call


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    fit = ours(balanced(), sys.argv[1])
    for _ in sys.stdin:
        print(*fit(), flush=True)
