"""The saved policy: a safetensors file, with one JSON record in its metadata."""

import hashlib
import json
from typing import Any, NamedTuple

import numpy as np

from caos_agents.files import PathLike, read_bytes, shown
from caos_agents.game import Game
from caos_agents.gamefile import naming
from caos_agents.learned.extra import require_learn
from caos_agents.learned.features.joint import JointFeatures
from caos_agents.learned.features.kinds import SEARCHERS
from caos_agents.learned.features.observed import GUIDES, Guide, Senses
from caos_agents.learned.network import ACTIVATIONS, Layer, Network, Scaling
from caos_agents.learned.recipes import ALGORITHMS
from caos_env import OBSERVATION_VERSION, CaosError
from caos_env.arrays import Array
from caos_env.support import inputs

#: Version 2 adds what users' own models have: tanh, scaled inputs, and two more algorithms.
#: Version 3 adds a pact's seats, and version 4 a network that was trained in every seat.
POLICY_VERSION = 4
MAX_POLICY_BYTES = 2**28
_KEY = "caos-policy"
_SEARCHERS = {kind.version: kind for kind in SEARCHERS.values()}
_ALGORITHMS = (*ALGORITHMS, "ppo", "a2c")


class Saved(NamedTuple):
    """All that makes a learned policy."""

    senses: Senses
    network: Network
    #: None for a network that was trained in every seat.
    seat: int | None
    algorithm: str


def is_imported(network: Network, algorithm: str) -> bool:
    """Whether it has anything that the search's own policies never do."""
    return algorithm not in ALGORITHMS or network.activation != "relu" or bool(network.scaling)


def to_bytes(saved: Saved) -> bytes:
    """The content of the file."""
    require_learn("safetensors")
    from safetensors.numpy import save

    layers = {f"layer{n}": layer for n, layer in enumerate(saved.network.layers)}
    layers |= {"lstm": saved.network.lstm} if saved.network.lstm else {}
    tensors = {
        f"{name}.{part}": values
        for name, layer in layers.items()
        for part, values in layer._asdict().items()
    }
    record = {
        "version": 1,
        "observation_version": OBSERVATION_VERSION,
        "senses_version": saved.senses.version,
        "game": saved.senses.game.to_dict(defaults=True),
        "seat": saved.seat,
        "algorithm": saved.algorithm,
        "guide": saved.senses.guide,
    }
    if is_imported(saved.network, saved.algorithm):  # Any other stays open to older readers.
        record |= {"version": 2, "activation": saved.network.activation}
    if isinstance(saved.senses, JointFeatures):
        record |= {"version": 3, "together": saved.senses.seats}
    if saved.seat is None:
        record |= {"version": 4, "seat": 0, "shared": True}
    if scaling := saved.network.scaling:
        tensors |= {f"scaling.{part}": np.array(each) for part, each in scaling._asdict().items()}
    record["sha256"] = _digest(record, tensors)
    return save(tensors, {_KEY: json.dumps(record)})


def read(path: PathLike, game: Game) -> Saved:
    """The policy in a file, checked against the game in which it is to play."""
    require_learn("safetensors")
    data = read_bytes(path, MAX_POLICY_BYTES)
    with naming(shown(path)):
        record, tensors = _parse(data)
        _check_versions(record)
        if record.pop("sha256", None) != _digest(record, tensors):
            raise CaosError("the policy is damaged: it doesn't match its checksum")
        guide = GUIDES[GUIDES.index(inputs.one_of("guide", record.get("guide"), GUIDES))]
        if "together" in record:
            seats = game.checked_seats(record["together"])
            senses: Senses = JointFeatures(_home(record.get("game"), game, "mechanism"), seats)
        elif kind := _SEARCHERS.get(record["senses_version"]):
            senses = kind(_home(record.get("game"), game, "mechanism"))
        else:
            senses = Senses(_home(record.get("game"), game, guide), guide)
        algorithm = inputs.one_of("algorithm", record.get("algorithm"), _ALGORITHMS)
        activation = inputs.one_of("activation", record.get("activation", "relu"), ACTIVATIONS)
        scaling = _scaling(tensors, senses.size)
        network = _network(tensors, senses, recurrent=algorithm == "recurrent-ppo")
        network = network._replace(activation=activation, scaling=scaling)
        seat = game.checked_seat(record.get("seat"))
        shared = inputs.truth("shared", record.get("shared", False)) and "together" not in record
        return Saved(senses, network, None if shared else seat, algorithm)


def _digest(record: dict[str, Any], tensors: dict[str, Array]) -> str:
    shapes = {name: [values.dtype.name, values.shape] for name, values in tensors.items()}
    digest = hashlib.sha256(json.dumps([record, shapes], sort_keys=True).encode())
    for name in sorted(tensors):
        digest.update(tensors[name].tobytes())
    return digest.hexdigest()


def _parse(data: bytes) -> tuple[dict[str, Any], dict[str, Array]]:
    from safetensors import SafetensorError
    from safetensors.numpy import load

    if data.startswith(b"PK\x03\x04"):
        raise CaosError(
            "this is a zip archive, such as SB3 writes. It may hold code, so it isn't read. "
            "If you trust it, load the model yourself and pass that to as_policy"
        )
    try:
        tensors = load(data)
        # safetensors reads metadata only from a path. It follows the header's 8-byte length.
        header = json.loads(data[8 : 8 + int.from_bytes(data[:8], "little")])
        return {**json.loads(header["__metadata__"][_KEY])}, tensors
    except (SafetensorError, KeyError, TypeError, ValueError, RecursionError) as error:
        raise CaosError("this is not a saved caos policy, or it is damaged") from error


def _check_versions(record: dict[str, Any]) -> None:
    version = inputs.whole("version", record.get("version"), 1, 2**31)
    if version > POLICY_VERSION:
        raise CaosError(f"this is a version {version} policy; upgrade caos to read it")
    ours = {
        "observation_version": [OBSERVATION_VERSION],
        "senses_version": [Senses.version, *_SEARCHERS],
    }
    for key, known in ours.items():
        if record.get(key) not in known:
            raise CaosError(
                f"the policy has {key} {inputs.quoted(record.get(key))}, "
                f"and this caos has {known[-1]}; train it again"
            )


def _home(keys: object, game: Game, guide: Guide) -> Game:
    """The game from which the policy's inputs are worked out, if it can play in `game`."""
    if not isinstance(keys, dict):
        raise CaosError("the policy doesn't record its game")
    # A bare name stands for a part's default parameters.
    ours, in_full = game.to_dict(), game.to_dict(defaults=True)
    same = {key for key in ours | keys if keys.get(key) in (ours.get(key), in_full.get(key))}
    needed = list(game.settings.to_dict())
    if guide != "none":
        needed += ["team", "efficient", "explore_rounds", "approximate"]
    if differing := [key for key in needed if key in ours | keys and key not in same]:
        trained, wanted = (
            ", ".join(f"{key} {inputs.quoted(side.get(key))}" for key in differing)
            for side in (keys, ours)
        )
        raise CaosError(f"the policy was trained with {trained}, and this game has {wanted}")
    if guide == "mechanism" and "mechanism" not in same:
        # It goes on taking advice from the mechanism that it knows, whatever the others play.
        known = keys.get("mechanism")
        known = known if isinstance(known, dict) else str(known)
        return game.replace(mechanism=known, reports=game.settings.reports)
    return game


def _scaling(tensors: dict[str, Array], width: int) -> Scaling | None:
    """Take it out of the tensors, if it is there."""
    if not any(name.startswith("scaling.") for name in tensors):
        return None
    mean, std, clip = (tensors.pop(f"scaling.{part}", np.empty(0)) for part in Scaling._fields)
    fits = (mean.shape, std.shape, clip.shape) == ((width,), (width,), ())
    fits = fits and mean.dtype == std.dtype == clip.dtype == np.float64
    if not (fits and np.isfinite([mean, std]).all() and std.min() > 0 and clip > 0):
        raise CaosError(f"the policy's scaling is not one of {width} inputs")
    return Scaling(mean.copy(), std.copy(), float(clip))


def _network(tensors: dict[str, Array], senses: Senses, *, recurrent: bool) -> Network:
    """The layers, checked, since compiled code takes their shapes on trust."""
    left = dict(tensors)

    def take(name: str, width: int) -> Layer:
        weight, bias = (left.pop(f"{name}.{part}", np.empty(0)) for part in Layer._fields)
        sound = all(each.dtype == np.float32 and np.isfinite(each).all() for each in (weight, bias))
        if not (sound and bias.ndim == 1 and bias.size and weight.shape == (width, bias.size)):
            raise CaosError(f"the policy's {name} is not a layer of {width} inputs")
        return Layer(weight.copy(), bias.copy())

    width, lstm, layers = senses.size, None, list[Layer]()
    if recurrent:
        hidden = np.size(left.get("lstm.bias", ())) // 4
        lstm, width = take("lstm", width + hidden), hidden
    while left:
        layers.append(take(f"layer{len(layers)}", width))
        width = layers[-1].bias.size
    if not layers or width != sum(senses.choices) or (lstm and lstm.bias.size % 4):
        raise CaosError("the policy's layers don't fit this game's actions")
    return Network(tuple(layers), lstm)
