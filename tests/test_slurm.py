"""The job scripts under a real, private slurmctld and slurmd on loopback."""

import os
import re
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pytest
from support import COMMAND, ENVIRONMENT, ROOT, assert_closed_form, needs_petsc, run

pytestmark = [pytest.mark.alone, needs_petsc]

CONFIGURATION = """\
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=root
AuthInfo=socket={home}/munge.socket,cred_expire=5
StateSaveLocation={home}/state
SlurmdSpoolDir={home}/spool
SlurmctldPidFile={home}/slurmctld.pid
SlurmdPidFile={home}/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_interval=1,sched_min_interval=0
SlurmdParameters=config_overrides
NodeName={host} NodeHostname={host} NodeAddr=127.0.0.1 CPUs=2
PartitionName=all Nodes={host} Default=YES
"""


def until(condition, seconds=120):
    end = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < end, "timed out"
        time.sleep(0.2)
    return value


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


@pytest.fixture(scope="module")
def slurm():
    """Runs a command against the private cluster."""
    search = os.environ["PATH"] + ":/usr/sbin"
    munged, *daemons = (
        shutil.which(name, path=search) for name in ("munged", "slurmctld", "slurmd")
    )
    if os.geteuid() or not (munged and all(daemons) and shutil.which("sbatch")):
        pytest.skip("needs root, and slurmctld, slurmd, slurm-client and munge installed")
    home = Path(tempfile.mkdtemp(prefix="slurm"))  # short, for the sockets' sake
    home.chmod(0o755)
    host, ports = socket.gethostname().split(".")[0], (free_port(), free_port())
    (home / "slurm.conf").write_text(CONFIGURATION.format(host=host, home=home, ports=ports))
    (home / "key").write_bytes(os.urandom(64))
    (home / "key").chmod(0o600)
    variables = {
        "SLURM_CONF": f"{home}/slurm.conf",
        "CJFEAST": f"{Path(sys.executable).parent}/cjfeast",
    }

    def call(*command, **options):
        return run(command, env=variables, **options)

    version = int(re.search(r"\d+", call("sbatch", "--version").stdout)[0])
    (home / "cgroup.conf").write_text("CgroupPlugin=disabled\n" * (version >= 24))
    files = {"socket": "munge.socket", "key-file": "key", "pid-file": "pid", "seed-file": "seed"}
    commands = [[munged, "-F", "-f", *(f"--{name}={home}/{file}" for name, file in files.items())]]
    processes = []
    try:
        for command in commands + [[daemon, "-D"] for daemon in daemons]:
            processes.append(
                subprocess.Popen(command, env=ENVIRONMENT | variables, stdin=subprocess.DEVNULL)
            )
            until((home / "munge.socket").exists, 20)
        until(lambda: "idle" in call("sinfo", "-h", "-o", "%t", status=None).stdout, 60)
        yield call
        call("scancel", "--partition=all")
        until(lambda: not call("squeue", "-h").stdout, 60)
    finally:
        for process in reversed(processes):
            process.terminate()
            process.wait(30)
        shutil.rmtree(home, ignore_errors=True)


class Job:
    def __init__(self, slurm, folder, script, *arguments, options=()):
        command = "sbatch", "--parsable", *options, ROOT / "slurm" / script, *arguments
        self.id, self.slurm = slurm(*command, cwd=folder).stdout.strip(), slurm
        self.log_file = folder / f"slurm-{self.id}.out"

    @property
    def log(self):
        return self.log_file.read_text() if self.log_file.exists() else ""

    def field(self, name):
        return re.search(rf"\b{name}=(\S+)", self.slurm("scontrol", "show", "job", self.id).stdout)[
            1
        ]

    def ended(self):
        return self.field("JobState") in ("COMPLETED", "FAILED", "TIMEOUT", "CANCELLED")

    def wait(self, code=0):
        until(self.ended, 240)
        assert self.field("ExitCode") == f"{code}:0", self.log


def test_single_job(slurm, tmp_path):
    name = "gallery:gradient2d:40"
    job = Job(slurm, tmp_path, "solve.sbatch", name, "--interval", 1, 1.2, "--out", "out")
    job.wait()
    assert "on 2 ranks" in job.log
    assert_closed_form(tmp_path / "out", name, 1, 1.2)
    Job(slurm, tmp_path, "solve.sbatch", name, "--interval", 2, 1).wait(code=2)


def test_long_job_stops_requeues_and_resumes(slurm, tmp_path):
    name, interval = "gallery:gradient2d:130", (0, 0.35)
    job = Job(slurm, tmp_path, "long.sbatch", name, "--interval", *interval, "--out", "out")
    for stop in (1, 2, 3):
        until(lambda stop=stop: job.log.count("plan:") == stop)
        slurm("scancel", "--signal=USR1", job.id)
    job.wait()
    assert job.field("Restarts") == "3" and job.log.count("stopped at a checkpoint") == 3
    assert_closed_form(tmp_path / "out", name, *interval)


@pytest.mark.long
def test_long_job_stops_by_itself_before_its_time_is_up(slurm, tmp_path):
    endless = "gallery:gradient2d:100", "--interval", 1, 1.01, "--degree", 10**6
    options = "--time=1", "--export=ALL,CJFEAST_MAX_REQUEUES=0"
    job = Job(slurm, tmp_path, "long.sbatch", *endless, options=options)
    job.wait(code=75)
    assert job.field("RunTime") < "00:01:00"
    assert list((tmp_path / f"checkpoint-{job.id}").glob("slice-*"))


def test_scaling_sweep(slurm, tmp_path):
    job = Job(slurm, tmp_path, "scaling.sbatch", 8000, 3000)
    job.wait()
    assert re.search(r"strong.*\s1 +8,000.*\s2 +8,000.*weak.*\s1 +3,000.*\s2 +6,000", job.log, re.S)
    assert (tmp_path / f"scaling-{job.id}/scaling.png").stat().st_size > 5000


def test_wrong_mpi_option_is_named(slurm, tmp_path):
    solve = "solve", "gallery:ring:50", "--interval", 0, 1, "--out", "out"
    done = slurm("srun", "-n", 2, "--mpi=none", *COMMAND, *solve, status=2, cwd=tmp_path)
    assert "srun --mpi" in done.stderr and not (tmp_path / "out").exists()
