"""Policies: CAOS, its variants, and hand-written deviators."""

from caos_agents.scripted import deviators, trivial, variants
from caos_agents.scripted.caos import Caos
from caos_agents.scripted.deviators import Deviator
from caos_agents.scripted.playing import Player, Table, play_episode
from caos_agents.scripted.policy import Mechanism, Memory, Policy
from caos_agents.scripted.variants import SpCaos
from caos_env.support.registry import Registry

MECHANISMS: Registry[Mechanism] = Registry("mechanism", Mechanism)
MECHANISMS.register("caos", Caos)
MECHANISMS.register("sp-caos", SpCaos, "spcaos")
MECHANISMS.register("informal", variants.Informal)
MECHANISMS.register("exclude", variants.Exclude)
MECHANISMS.register("rewards-first", variants.RewardsFirst)
MECHANISMS.register("no-stopping", variants.NoStopping)
MECHANISMS.register("always-share", variants.AlwaysShare)
MECHANISMS.register("solo", trivial.Solo)
MECHANISMS.register("broadcast", trivial.Broadcast)

DEVIATORS: Registry[Deviator] = Registry("deviator", Deviator)
DEVIATORS.register("ride-free", deviators.RideFree, "free-rider", "free-ride")
DEVIATORS.register("exploit-once", deviators.ExploitOnce)
DEVIATORS.register("bide-time", deviators.BideTime)
DEVIATORS.register("show-dont-tell", deviators.ShowDontTell)
DEVIATORS.register("tell-some", deviators.TellSome)
DEVIATORS.register("leave-early", deviators.LeaveEarly)
DEVIATORS.register("stay-too-long", deviators.StayTooLong)
DEVIATORS.register("liar", deviators.Liar)

__all__ = [
    "DEVIATORS",
    "MECHANISMS",
    "Caos",
    "Deviator",
    "Mechanism",
    "Memory",
    "Player",
    "Policy",
    "SpCaos",
    "Table",
    "play_episode",
]
