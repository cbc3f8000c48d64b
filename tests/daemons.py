"""Real daemon processes for tests and benchmarks."""

import json
import os
import select
import signal
import subprocess
import sys
import tempfile
import time
import urllib.request
from pathlib import Path

from prometheus_client.parser import text_string_to_metric_families

PATIENCE = 240  # Seconds; a first start compiles the kernels.


def wait_until(condition, seconds=60):
    """The first true value of `condition()`."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.02)
    return value


class Daemon:
    """`with Daemon("--max-points", 100) as daemon:` serves at `daemon.address`.

    It has a temporary `cache_dir` unless `cache=False`, and keeps that folder and its address
    over `restart()`. `env` adds environment variables.
    """

    def __init__(self, *flags, listen="127.0.0.1:0", cache=True, env=None, python=sys.executable):
        self._scratch = tempfile.TemporaryDirectory(prefix="stencild-")
        self.folder = Path(self._scratch.name)
        self.cache_dir = self.folder / "cache"
        self.address = listen
        self.process = None
        self._command = [python, "-m", "stencild", "serve", "--metrics-listen", "127.0.0.1:0"]
        self._command += ["--cache-dir", self.cache_dir] * cache + list(flags)
        # A command run in the tests' own process leaves gRPC's log silenced in its environment.
        inherited = {name: text for name, text in os.environ.items() if name != "GRPC_VERBOSITY"}
        self._env = {**inherited, **(env or {})}

    def __enter__(self):
        try:
            return self.start()
        except BaseException:
            self.close()
            raise

    def __exit__(self, *exception):
        self.close()

    def launch(self):
        """Start the process, without waiting for it."""
        command = [*self._command, *(["--listen", self.address] if self.address else [])]
        with open(self.folder / "log", "ab") as log:
            self.process = subprocess.Popen(
                list(map(str, command)), stdout=subprocess.PIPE, stderr=log, env=self._env
            )
        return self

    def ready(self):
        """Wait for the lines that it prints when it is ready."""
        readable, _, _ = select.select([self.process.stdout], [], [], PATIENCE)
        self.banner = self.process.stdout.read1().decode().splitlines() if readable else []
        assert self.banner, f"the daemon did not start:\n{self.log}"
        self.address = self.banner[0].removeprefix("listening on ")
        self.metrics_address = self.banner[-1].removeprefix("metrics on ")
        return self

    def start(self):
        return self.launch().ready()

    def stop(self, number=signal.SIGTERM):
        """Signal the process, and return its exit status."""
        self.process.send_signal(number)
        status = self.process.wait(PATIENCE)
        self.process.stdout.close()
        return status

    def kill(self):
        return self.stop(signal.SIGKILL)

    def restart(self):
        """Stop it if it runs, and start it again at the same address."""
        self.stop()
        return self.start()

    def close(self):
        if self.process is not None:
            self.kill()
        self._scratch.cleanup()

    @property
    def log(self):
        return (self.folder / "log").read_text()

    def events(self, name):
        """The log's records of one event."""
        records = [json.loads(line) for line in self.log.split("\n")[:-1] if line.startswith("{")]
        return [record for record in records if record["event"] == name]

    def metric(self, name, **labels):
        """The sum of the samples that have this name and these labels."""
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with direct.open(f"http://{self.metrics_address}/metrics", timeout=60) as page:
            families = text_string_to_metric_families(page.read().decode())
        samples = (sample for family in families for sample in family.samples)
        return sum(
            s.value for s in samples if s.name == name and labels.items() <= s.labels.items()
        )
