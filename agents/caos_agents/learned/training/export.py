"""A learned policy as an archive of SB3's own."""

import io

from caos_agents.files import PathLike, write_atomically
from caos_agents.learned.network import Network
from caos_agents.learned.recipes import RECIPES
from caos_agents.learned.seat import episode_length
from caos_agents.learned.senses import Senses
from caos_agents.learned.training.models import MODELS
from caos_agents.learned.training.run import own_torch
from caos_agents.learned.vec_env import SeatVecEnv


def export(path: PathLike, senses: Senses, network: Network, algorithm: str) -> None:
    """Build the algorithm's stock model round the network, and save that."""
    env = SeatVecEnv(senses.game, episodes=1)
    env.observation_space = senses.space()
    hidden = [network.state_size // 2] * bool(network.lstm)
    hidden += [len(layer.bias) for layer in network.layers[:-1]]
    archive = io.BytesIO()
    with own_torch(0):
        model = MODELS[algorithm](env, episode_length(senses.settings), RECIPES[algorithm], hidden)
        model.adopt(network)
        model.sb3.save(archive)
    write_atomically(path, archive.getvalue())
