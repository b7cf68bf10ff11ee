"""The job scripts under a real, private slurmctld and slurmd on loopback."""

import os
import re
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest
from support import COMMAND, ENVIRONMENT, ROOT, assert_closed_form, is_open_mpi, needs_petsc, run

pytestmark = [pytest.mark.alone, needs_petsc]

CONFIGURATION = """\
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={ports[0]}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=root
FirstJobId={first_job}
AuthInfo=socket={home}/munge.socket,cred_expire=5
StateSaveLocation={home}/state
SlurmdSpoolDir={home}/spool-%n
TmpFS={home}/tmp-%n
SlurmctldPidFile={home}/slurmctld.pid
SlurmdPidFile={home}/slurmd-%n.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault={mpi}
MailProg=/bin/true
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_interval=1,sched_min_interval=0
SlurmdParameters=config_overrides
NodeName=a NodeHostname={host} NodeAddr=127.0.0.1 Port={ports[1]} CPUs=2
NodeName=b NodeHostname={host} NodeAddr=127.0.0.1 Port={ports[2]} CPUs=2
PartitionName=all Nodes=a,b Default=YES DefaultTime=7
"""


def until(condition, seconds=120):
    end = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < end, "timed out"
        time.sleep(0.2)
    return value


def suitable_plugin():
    return "pmix" if is_open_mpi() else "pmi2"


def free_ports(count):
    with ExitStack() as held:  # all at once, so that no port is given twice
        servers = [held.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)]
        return [server.getsockname()[1] for server in servers]


@contextmanager
def cluster(mpi="none"):
    """Runs a command against a private cluster, whose MpiDefault is `mpi`.

    Other settings need another cluster. After `scontrol reconfigure`, slurmd reads the file in its
    own time, and exits if it finds it half written.
    """
    search = os.environ["PATH"] + ":/usr/sbin"
    munged, *daemons = (
        shutil.which(name, path=search) for name in ("munged", "slurmctld", "slurmd")
    )
    if os.geteuid() or not (munged and all(daemons) and shutil.which("sbatch")):
        pytest.skip("needs root, and slurmctld, slurmd, slurm-client and munge installed")
    home = Path(tempfile.mkdtemp(prefix="slurm"))  # short, for the sockets' sake
    home.chmod(0o755)
    host, ports = socket.gethostname().split(".")[0], free_ports(3)
    # MPICH names shared memory by the job's id, and hangs on what a killed job of that id left.
    first_job = 1 + int(time.time()) % 600_000 * 100
    settings = CONFIGURATION.format(host=host, home=home, ports=ports, first_job=first_job, mpi=mpi)
    (home / "slurm.conf").write_text(settings)
    for node in "ab":
        (home / f"tmp-{node}").mkdir()
    (home / "key").write_bytes(os.urandom(64))
    (home / "key").chmod(0o600)
    variables = {
        "SLURM_CONF": f"{home}/slurm.conf",
        # The two nodes are one host, whose shared memory Open MPI would name alike for both.
        "OMPI_MCA_btl": "self,tcp",
        "OMPI_MCA_btl_tcp_if_include": "lo",
        # The same for MPICH, under whose UCX PETSc can hang between nodes (docs/cluster.md).
        "MPIR_CVAR_CH4_NETMOD": "ofi",
        "FI_PROVIDER": "tcp",
        "FI_TCP_IFACE": "lo",
        "CJFEAST": f"{Path(sys.executable).parent}/cjfeast",
    }

    def call(*command, **options):
        return run(command, env=variables | options.pop("env", {}), **options)

    version = int(re.search(r"\d+", call("sbatch", "--version").stdout)[0])
    (home / "cgroup.conf").write_text("CgroupPlugin=disabled\n" * (version >= 24))
    files = {"socket": "munge.socket", "key-file": "key", "pid-file": "pid", "seed-file": "seed"}
    commands = [[munged, "-F", "-f", *(f"--{name}={home}/{file}" for name, file in files.items())]]
    processes = []
    try:
        for command in [
            *commands,
            [daemons[0], "-D"],
            *([daemons[1], "-D", "-N", x] for x in "ab"),
        ]:
            processes.append(
                subprocess.Popen(command, env=ENVIRONMENT | variables, stdin=subprocess.DEVNULL)
            )
            until((home / "munge.socket").exists, 20)
        until(lambda: "idle 2" in call("sinfo", "-h", "-o", "%t %D", status=None).stdout, 60)
        call.variables = variables
        yield call
        assert not [process for process in processes if process.poll() is not None], "a daemon died"
        call("scancel", "--partition=all")
        until(lambda: not call("squeue", "-h").stdout, 60)
    finally:
        for process in reversed(processes):
            process.terminate()
            process.wait(30)
        shutil.rmtree(home, ignore_errors=True)


@pytest.fixture(scope="module")
def slurm():
    with cluster() as call:
        yield call


class Job:
    def __init__(self, slurm, folder, script, *arguments, options=("--ntasks=2",)):
        command = "sbatch", "--parsable", *options, ROOT / "slurm" / script, *arguments
        self.id, self.slurm = slurm(*command, cwd=folder).stdout.strip(), slurm
        self.log_file = folder / f"slurm-{self.id}.out"

    @property
    def log(self):
        return self.log_file.read_text("utf-8") if self.log_file.exists() else ""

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


def test_eigenpairs(slurm, tmp_path):
    words = "eig", "gallery:laplacian1d:300", "--lowest", 2, "--out", "out"
    (job := Job(slurm, tmp_path, "long.sbatch", *words)).wait()
    assert "the 2 lowest eigenpairs" in job.log and (tmp_path / "out/X.npy").exists()


def test_long_job_stops_requeues_and_resumes(slurm, tmp_path):
    name, interval = "gallery:gradient2d:130", (0, 0.35)
    job = Job(slurm, tmp_path, "long.sbatch", name, "--interval", *interval, "--out", "out")
    for stop in (1, 2):
        until(lambda stop=stop: job.log.count("plan:") == stop)
        slurm("scancel", "--signal=USR1", job.id)
    job.wait()
    assert job.field("Restarts") == "2" and job.log.count("stopped at a checkpoint") == 2
    assert_closed_form(tmp_path / "out", name, *interval)


@pytest.mark.long
def test_long_job_stops_by_itself_before_its_time_is_up(slurm, tmp_path):
    endless = "gallery:gradient2d:100", "--interval", 1, 1.01, "--degree", 10**6
    options = "--ntasks=2", "--time=1", "--export=ALL,CJFEAST_MAX_REQUEUES=0"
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


def test_pmix_for_an_mpich_without_it_is_named(slurm):
    if is_open_mpi():
        pytest.skip("needs MPICH")
    done = slurm("srun", "-n", 2, "--mpi=pmix", *COMMAND, "info", status=2)
    assert "srun --mpi=pmi2" in done.stderr


def test_the_users_flags_and_the_sites_defaults_stand(slurm, tmp_path):
    options = "--nodes=2", "--ntasks-per-node=2", f"--output={tmp_path}/slurm-%j.out"
    job = Job(slurm, tmp_path, "solve.sbatch", "gallery:ring:40", "--largest", 2, options=options)
    job.wait()
    assert "on 4 ranks" in job.log and job.field("TimeLimit") == "00:07:00"


def test_path_with_spaces_and_another_working_folder(slurm, tmp_path):
    shutil.copytree(ROOT / "slurm", tmp_path / "my checkout/slurm")
    (work := tmp_path / "my work").mkdir()
    job = "gallery:ring:40", "--interval", 0, 1, "--out", "my result"
    slurm("sbatch", f"--chdir={work}", "my checkout/slurm/solve.sbatch", *job, cwd=tmp_path)
    until(lambda: not slurm("squeue", "-h").stdout)
    assert_closed_form(work / "my result", "gallery:ring:40", 0, 1)


def test_each_task_of_an_array_has_its_folders_and_requeues_itself(slurm, tmp_path):
    name, interval = "gallery:gradient2d:90", (0, 0.35)
    words = name, "--interval", *interval, "--factor", "no", "--seed", "%a", "--out", "out"
    array = Job(slurm, tmp_path, "long.sbatch", *words, options=["--array=1-2"]).id
    logs = [tmp_path / f"slurm-{array}_{task}.out" for task in (1, 2)]
    until(lambda: logs[1].exists() and "plan:" in logs[1].read_text("utf-8"))
    slurm("scancel", "--signal=USR1", f"{array}_2")  # the task that has the array's own id
    until(lambda: not slurm("squeue", "-h").stdout)
    assert [log.read_text("utf-8").count("plan:") for log in logs] == [1, 2]
    for task in (1, 2):
        assert_closed_form(tmp_path / f"out_{task}", name, *interval)
        assert (tmp_path / f"checkpoint-{array}_{task}/manifest").exists()


def test_the_sites_mpi_default_stands(slurm):
    def chosen(site):
        script = 'source "$0"; echo "${SLURM_MPI_TYPE:-$1}"'
        command = "bash", "-c", script, ROOT / "slurm/launch.sh", "the site's"
        return site(*command, env={"SLURM_JOB_ID": "1"}).stdout.strip()

    assert chosen(slurm) == suitable_plugin()
    with cluster(mpi="pmi2") as site:
        assert chosen(site) == "the site's"


def test_one_command_typed_into_an_interactive_step(slurm, tmp_path):
    typed = f"{' '.join(COMMAND)} solve gallery:ring:40 --interval 0 1 --out out; exit $?"
    ours, theirs = os.openpty()
    terminal = dict.fromkeys(("stdin", "stdout", "stderr"), theirs)
    command = (
        "srun",
        "-n",
        "4",
        f"--mpi={suitable_plugin()}",
        "--pty",
        "bash",
        "-c",
        f"[ $SLURM_PROCID = 0 ] || exit 0; {typed}",
    )
    subprocess.run(command, env=ENVIRONMENT | slurm.variables, cwd=tmp_path, timeout=60, **terminal)
    os.close(theirs)
    print(os.read(ours, 1 << 16).decode())
    os.close(ours)
    assert_closed_form(tmp_path / "out", "gallery:ring:40", 0, 1)
