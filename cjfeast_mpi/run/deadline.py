"""When a solve must have stopped: the caller's time limit, or the end of the SLURM job."""

import math
import os
import re
import subprocess
import time
from contextlib import suppress

_SLURM_RESERVE = 10.0  # seconds for the job script to requeue


def slurm_seconds_left() -> float:
    with suppress(KeyError, ValueError):
        # Set from SLURM 23.02 on. A job without a limit has an end a year away.
        return float(os.environ["SLURM_JOB_END_TIME"]) - time.time()
    with suppress(KeyError, OSError, subprocess.SubprocessError):
        command = ["squeue", "--noheader", "--format=%L", "--jobs", os.environ["SLURM_JOB_ID"]]
        answer = subprocess.run(command, capture_output=True, text=True, timeout=10, check=True)
        if left := re.match(r"(?:(\d+)-)?(?:(\d+):)?(\d+):(\d+)", answer.stdout.strip()):
            days, hours, minutes, seconds = (int(part or 0) for part in left.groups())
            return ((days * 24 + hours) * 60 + minutes) * 60 + seconds
    return math.inf


def seconds_allowed(time_limit: float | None, can_resume: bool) -> float:
    """Without a checkpoint the job's end is not ours to act on: the solve may just make it."""
    in_job = slurm_seconds_left() - _SLURM_RESERVE if can_resume else math.inf
    seconds = min(time_limit or math.inf, in_job)
    return seconds - min(0.05 * seconds, 30.0)
