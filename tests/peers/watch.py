"""Serve the folder `run` with TensorBoard on loopback, run a command, and print the losses that it then shows.

Usage: watch.py LOAD_FAST LAST_STEP COMMAND...
"""

import json
import subprocess
import sys
import time
from urllib.error import HTTPError
from urllib.request import urlopen

from tensorboard.program import TensorBoard

load_fast, last_step, *command = sys.argv[1:]
board = TensorBoard()
options = ["--logdir=run", "--host=127.0.0.1", "--port=0", "--reload_interval=1", f"--load_fast={load_fast}"]
board.configure(["tensorboard", *options])
url = board.launch() + "data/plugin/scalars/scalars?run=.&tag=losses/generator_loss"


def shown_from(step):
    points = []
    for _ in range(150):
        try:
            points = [point[1:] for point in json.load(urlopen(url, timeout=10))]
        except HTTPError:
            pass
        if points and points[-1][0] >= step:
            break
        time.sleep(0.2)
    return points


assert shown_from(1), "TensorBoard showed nothing before the command"
subprocess.run(command, check=True, capture_output=True)
print(json.dumps(shown_from(int(last_step))))
