"""`ccount` as a fork of a process that has loaded the worker. That saves each test the seconds of a cold start."""

import multiprocessing
import os
import signal
import subprocess
import sys

from agents import cli

_FORKS = multiprocessing.get_context("forkserver")
_FORKS.set_forkserver_preload(["tests.warmed"])


def _run(arguments, log, environment):
    os.environ.clear()
    os.environ.update(environment)
    with log.open("a") as output:
        os.dup2(output.fileno(), 1)
        os.dup2(output.fileno(), 2)
    sys.exit(cli.main(arguments))


class Forked:
    """A real process, with as much of `subprocess.Popen` as the tests use."""

    def __init__(self, arguments, log, environment):
        self.args = list(map(str, arguments))
        self._process = _FORKS.Process(target=_run, args=(self.args, log, environment))
        self._process.start()
        self.pid = self._process.pid

    def poll(self):
        return self._process.exitcode

    def wait(self, timeout=None):
        self._process.join(timeout)
        if self.poll() is None:
            raise subprocess.TimeoutExpired(self.args, timeout)
        return self.poll()

    def send_signal(self, number):
        if self.poll() is None:
            os.kill(self.pid, number)

    def terminate(self):
        self.send_signal(signal.SIGTERM)

    def kill(self):
        self._process.kill()
