"""Runs the opcbridge command as if it started at the Unix time in the first argument.

A recorded shelf or override runs out as the recording gets older, so the tests go back to the day of the recording.
"""

import runpy
import sys
import time

if __name__ == "__main__":
    real_time = time.time
    shift = float(sys.argv.pop(1)) - real_time()
    time.time = lambda: real_time() + shift
    runpy.run_module("opcbridge", run_name="__main__")
