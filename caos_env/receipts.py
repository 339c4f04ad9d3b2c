"""Ed25519-signed proofs of what happened."""

import os
from dataclasses import dataclass

from nacl.exceptions import CryptoError
from nacl.signing import SigningKey, VerifyKey

from caos_env.history import Fact, History, Message, Round
from caos_env.settings import Phase
from caos_env.support.errors import CaosError

KEY_BYTES = 32


@dataclass(frozen=True)
class Receipt:
    """Proof of an agent's arm or, where `reward` is not None, of her arm and her reward."""

    episode: str
    round: int
    agent: int
    arm: int
    reward: float | None
    #: Empty in a game without signatures.
    signature: bytes = b""

    @property
    def kind(self) -> str:
        """`"arm"` or `"reward"`."""
        return "arm" if self.reward is None else "reward"

    def signed_bytes(self) -> bytes:
        """The text that the signature covers."""
        text = f"caos-receipt-v1 {self.kind} episode={self.episode} round={self.round} "
        text += f"agent={self.agent} arm={self.arm}"
        if self.reward is not None:
            text += f" reward={float(self.reward).hex()}"
        return text.encode()

    def verify(self, public_key: bytes) -> bool:
        """Whether the holder of the matching private key signed exactly this."""
        try:
            VerifyKey(public_key).verify(self.signed_bytes(), self.signature)
        except CryptoError:
            return False
        return True


class Notary:
    """The environment's signing key. It is kept as bytes, so that it can be pickled."""

    def __init__(self, key: bytes | SigningKey | None = None) -> None:
        if key is None:
            key = os.urandom(KEY_BYTES)
        if not isinstance(key, bytes | SigningKey) or len(bytes(key)) != KEY_BYTES:
            raise CaosError(f"key must be an Ed25519 private key of {KEY_BYTES} bytes")
        self._key = bytes(key)
        self.public_key = bytes(SigningKey(self._key).verify_key)

    def sign(self, text: bytes) -> bytes:
        """The signature of `text`."""
        return SigningKey(self._key).sign(text).signature


class Ledger:
    """The receipts of one episode. Ed25519 is deterministic, so each is signed when asked for."""

    def __init__(self, history: History, notary: Notary) -> None:
        self.history = history
        self.notary = notary
        #: Random, so that no receipt carries over to another episode, even one with the same seed.
        self.episode = os.urandom(16).hex()
        self._receipts: dict[Fact, Receipt] = {}

    def receipt(self, fact: Fact) -> Receipt:
        """The receipt that goes with a fact. For a lie, it bears the signature of the truth."""
        if fact not in self._receipts:
            signature = b""
            if self.history.settings.signed:
                truths = self.history.rounds[fact.round - 1].truths(fact.agent)
                truth = Receipt(self.episode, **vars(truths[fact.reward is not None]))
                signature = self.notary.sign(truth.signed_bytes())
            self._receipts[fact] = Receipt(self.episode, **vars(fact), signature=signature)
        return self._receipts[fact]

    def held_by(self, agent: int) -> list[Receipt]:
        """An agent's own receipts and those that she has accepted, each once, oldest first."""
        facts = (fact for round in self.history.rounds for fact in _held(round, agent))
        return [self.receipt(fact) for fact in dict.fromkeys(facts)]

    def check_delivery(self, phase: Phase) -> None:
        """Verify the messages of the step just played, and hold the rules to the outcome."""
        if self.history.settings.signed and phase > Phase.ACT:
            for message in self.history.rounds[-1].messages:
                checked = message.phase >= phase and message.reached
                if checked and self._passes(message) == message.rejected:
                    raise RuntimeError(f"the rules and the signatures disagree on {message}")

    def _passes(self, message: Message) -> bool:
        return all(self.receipt(fact).verify(self.notary.public_key) for fact in message.facts)


def _held(round: Round, agent: int) -> list[Fact]:
    facts = list(round.truths(agent)) if round.arms else []
    for message in round.messages:
        if agent in message.reached and not message.rejected:
            facts += [fact for fact in message.facts if fact.agent != agent]
    return facts
