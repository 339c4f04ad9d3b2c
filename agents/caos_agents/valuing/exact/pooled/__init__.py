"""The exact search for CAOS and its variants in long games, over pooled states.

While all who still listen to the seat know what she knows, the game is one set of counts and a
small *standing*: who is in whose coalition, and whatever else the rules remember. A round's
messages are rehearsed with the real policies once for each standing, and not for each set of
counts, as long as the rules are seen not to read the counts. Nothing else is assumed of them.
Where any of this fails, `NotPooled` is raised and the general search takes over.
"""

from caos_agents.valuing.exact.pooled.graph import Graph
from caos_agents.valuing.exact.pooled.reading import NotPooled
from caos_agents.valuing.exact.pooled.response import PooledResponse

__all__ = ["Graph", "NotPooled", "PooledResponse"]
