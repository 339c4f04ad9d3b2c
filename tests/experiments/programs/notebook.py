"""Run by `python -c`, so that its classes, like a notebook's, have no source file."""

import functools
import os
import sys
from pathlib import Path

from caos_agents.experiments import load_results, sweep
from caos_agents.scripted import MECHANISMS, Caos

CHECKS = True


@functools.cache
def log():
    return Path("processes")


class Base(Caos):
    @functools.cached_property
    def checks(self):
        return CHECKS


class Mine(Base):
    def __init__(self, planner):
        super().__init__(planner)
        log().write_text(str(os.getpid()))
        assert sys.stdin.read() == "", "the worker's pipe is not its standard input"

    def tell_to(self, view, memory):
        return super().tell_to(view, memory) if self.checks else memory.coalition


def swept():
    log().write_text(str(os.getpid()))
    done = sweep({"mechanism": "mine", "horizon": 4, "audit": {"probes": "exact"}}, "out")
    elsewhere = log().read_text() != str(os.getpid())
    print(f"ran {done.ran}, elsewhere {elsewhere}, {load_results('out').verdict[0]}")


MECHANISMS.register("mine", Mine)
swept()
swept()
CHECKS = False
swept()
