"""A real one-node Slurm of the tests' own, on loopback, with its own munge key and socket."""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from contextlib import ExitStack, contextmanager
from pathlib import Path

from tests.helpers import daemon, free_port, wait_until

PATH = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"], "/usr/sbin"])
IS_AVAILABLE = os.geteuid() == 0 and all(
    shutil.which(name, path=PATH) for name in ("slurmctld", "slurmd", "sbatch", "munged")
)
CONFIGURATION = """
ClusterName=test
SlurmctldHost=localhost(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
SlurmUser=root
AuthInfo=socket={folder}/munge.socket,cred_expire=5
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
MailProg=/bin/true
StateSaveLocation={folder}
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
SlurmctldLogFile={folder}/slurmctld.log
SlurmdLogFile={folder}/slurmd.log
NodeName=localhost NodeAddr=127.0.0.1 CPUs=2 RealMemory=4096 Features=fast,new
PartitionName=all Nodes=localhost Default=YES
"""


class Slurm:
    def __init__(self, environment):
        self.environment = environment

    def __call__(self, *words):
        return subprocess.check_output(list(map(str, words)), env=self.environment, text=True)

    def submit(self, *words):
        return self("sbatch", "--parsable", *words).strip()

    def job(self, number):
        return dict(re.findall(r"(\w+)=(\S*)", self("scontrol", "show", "job", number)))

    def wait_for(self, number, state):
        wait_until(lambda: self.job(number)["JobState"] == state, pause=0.2)


@contextmanager
def one_node():
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))  # short, for the sockets
        conf, key = folder / "slurm.conf", folder / "munge.key"
        conf.write_text(CONFIGURATION.format(folder=folder, ports=[free_port(), free_port()]))
        key.touch(0o600)
        key.write_bytes(os.urandom(128))
        outside = {name: text for name, text in os.environ.items() if "SLURM" not in name}
        slurm = Slurm(outside | {"PATH": PATH, "SLURM_CONF": str(conf)})

        def serve(*words):
            stack.enter_context(daemon(*words, env=slurm.environment))

        files = (f"--{name}-file={folder}/munge.{name}" for name in ("key", "pid", "log", "seed"))
        serve("munged", "--foreground", "--force", f"--socket={folder}/munge.socket", *files)
        wait_until((folder / "munge.socket").exists)
        serve("slurmctld", "-D")
        serve("slurmd", "-D", "-N", "localhost")
        wait_until(lambda: slurm("sinfo", "-h", "-o", "%t").strip() == "idle", pause=0.2)
        try:
            yield slurm
        finally:
            for number in slurm("squeue", "-h", "-o", "%A").split():
                slurm("scancel", number)
            wait_until(lambda: not slurm("squeue", "-h"), pause=0.2)
