"""A plugin whose mechanism is a torch module too."""

import torch

from caos_agents.scripted import Caos


class Neural(Caos, torch.nn.Module):
    def __init__(self, planner):
        torch.nn.Module.__init__(self)
        Caos.__init__(self, planner)
