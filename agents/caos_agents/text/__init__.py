"""A language model in a seat: any function from a prompt to a reply, as a policy."""

from caos_agents.text.policy import TextPolicy, text_policy
from caos_agents.text.prompts import TEMPLATE, WORDING
from caos_agents.text.replies import OutOfCallsError

__all__ = ["TEMPLATE", "WORDING", "OutOfCallsError", "TextPolicy", "text_policy"]
