"""Training under settings of its own, whatever the program around it has set."""

import random
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any

import numpy as np
import torch


@contextmanager
def isolated(seed: int) -> Iterator[None]:
    """Fixed settings of torch and NumPy, and seeded global generators, which SB3 uses.

    All is put back afterwards.
    """
    with ExitStack() as stack:

        def setting(change: Callable[[Any], object], before: object, during: object) -> None:
            stack.callback(change, before)
            change(during)

        # More threads are slower on a network this small, and round differently.
        setting(torch.set_num_threads, torch.get_num_threads(), 1)
        setting(torch.set_default_dtype, torch.get_default_dtype(), torch.float32)
        # Without oneDNN, no setting can lower the precision of a product.
        mkldnn = torch.backends.mkldnn
        setting(partial(setattr, mkldnn, "enabled"), mkldnn.enabled, False)
        checks = torch.distributions.Distribution
        setting(checks.set_default_validate_args, checks._validate_args, False)
        if torch.get_default_device().type != "cpu":
            stack.enter_context(torch.device("cpu"))
        stack.enter_context(torch.inference_mode(False))
        stack.enter_context(torch.enable_grad())
        stack.enter_context(torch.autocast("cpu", enabled=False))
        stack.enter_context(torch.autograd.set_detect_anomaly(False))
        stack.enter_context(np.errstate(all="warn", under="ignore"))

        generator = torch.default_generator
        stack.callback(generator.set_state, generator.get_state())
        generator.manual_seed(seed)
        stack.callback(random.setstate, random.getstate())
        stack.callback(np.random.set_state, np.random.get_state(legacy=False))
        legacy: Any = np.random  # NumPy's stubs leave out these two documented functions.
        setting(legacy.set_bit_generator, legacy.get_bit_generator(), np.random.MT19937(seed))
        yield
