"""A learned policy as an archive of SB3's own."""

import io

from caos_agents.files import PathLike, write_atomically
from caos_agents.learned.features.observed import Senses
from caos_agents.learned.network import Network
from caos_agents.learned.recipes import RECIPES
from caos_agents.learned.training.sb3.isolation import isolated
from caos_agents.learned.training.sb3.models import MODELS


def export(path: PathLike, senses: Senses, network: Network, algorithm: str) -> None:
    """Build the algorithm's stock model round the network, and save that."""
    hidden = [network.state_size // 2] * bool(network.lstm)
    hidden += [len(layer.bias) for layer in network.layers[:-1]]
    archive, spaces = io.BytesIO(), (senses.space(), senses.actions.space())
    with isolated(0):
        model = MODELS[algorithm](*spaces, RECIPES[algorithm], hidden, hints=None)
        model.adopt(network)
        model.sb3.save(archive)
    write_atomically(path, archive.getvalue())
