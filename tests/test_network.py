"""Two hosts, made of network namespaces, that talk over TCP and share no working folder."""

import os
import shutil

import pytest
from support import COMMAND, assert_closed_form, cjfeast, is_open_mpi, needs_petsc, run

pytestmark = needs_petsc
ADDRESSES = "10.213.0.1", "10.213.0.2"  # exist only inside the two namespaces


@pytest.fixture
def hosts():
    names = [f"cjfeast-{os.getpid()}-{index}" for index in range(2)]
    if not shutil.which("ip") or run(["ip", "netns", "add", names[0]], status=None).returncode:
        pytest.skip("network namespaces need root and iproute2")
    try:
        run(["ip", "netns", "add", names[1]])
        link = f"link add cable type veth peer name cable netns {names[1]}"
        run(["ip", "-n", names[0], *link.split()])
        for name, address in zip(names, ADDRESSES, strict=True):
            for words in (
                f"addr add {address}/30 dev cable",
                "link set cable up",
                "link set lo up",
            ):
                run(["ip", "-n", name, *words.split()])
        yield names
    finally:
        for name in names:
            run(["ip", "netns", "delete", name], status=None)


@pytest.mark.alone
def test_over_tcp_with_a_folder_each(hosts, tmp_path):
    if not is_open_mpi():
        pytest.skip("the remote shell is set up for Open MPI")
    homes = [tmp_path / "first", tmp_path / "second"]
    for home in homes:
        home.mkdir()
    shell = tmp_path / "remote-shell"
    enter = f"ip netns exec {hosts[1]} unshare --uts"
    shell.write_text(f'#!/bin/sh\nshift\nexec {enter} sh -c "hostname second; $*"\n')
    shell.chmod(0o755)
    name, interval = "gallery:gradient2d:40", (1, 1.2)
    cjfeast("convert", name, homes[0] / "A.petsc")

    job = [*COMMAND, "solve", "A.petsc", "--interval", *interval, "--method", "lanczos"]
    job += ["--checkpoint", "saved", "--out", "out"]
    launch = ["ip", "netns", "exec", hosts[0], "mpirun", "--bind-to", "none"]
    launch += ["--mca", "plm_rsh_agent", shell, "--mca", "btl", "tcp,self"]
    first, second = (
        ["--host", address, "-n", 1, "-wdir", home, *job]
        for address, home in zip(ADDRESSES, homes, strict=True)
    )
    assert "on 2 ranks" in run([*launch, *first, ":", *second]).stdout
    assert_closed_form(homes[0] / "out", name, *interval)
    assert list(homes[1].iterdir()) == []
    counter = ["ip", "netns", "exec", hosts[1], "cat", "/sys/class/net/cable/statistics/tx_bytes"]
    assert int(run(counter).stdout) > (homes[0] / "out/U.npy").stat().st_size / 3
