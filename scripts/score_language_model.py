"""Score a chat model from Hugging Face on the CPU, in a game of two agents.

    pip install '.[text]'
    python scripts/score_language_model.py --replies replies.jsonl

The model picks its likeliest words, so its figures are exact. It is fetched on first use, unless
`--model` is a folder. Run the command again to carry on, or to see the result without the model.
"""

from collections import Counter
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Annotated, Any

import typer

from caos_agents import Game
from caos_agents.audit import mistakes
from caos_agents.comparing import score
from caos_agents.text import text_policy
from caos_env import CaosError

#: A small model seldom gets to an answer by itself, so its reply is begun for it.
OPENING, MOST_TOKENS, BATCH = "Answer:", 5, 32


def chat_model(name: str) -> Callable[[list[str]], list[str]]:
    """A function from prompts to replies, which loads the model when it is first called."""

    @cache
    def loaded() -> tuple[Any, Any]:
        try:
            from transformers import AutoModelForCausalLM, AutoTokenizer
        except ImportError as error:
            raise CaosError("this needs the text extra: pip install '.[text]'") from error
        model = AutoModelForCausalLM.from_pretrained(name, use_safetensors=True).float()
        return AutoTokenizer.from_pretrained(name), model

    def reply(prompts: list[str]) -> list[str]:
        tokenizer, model = loaded()
        chats = [[{"role": "user", "content": each}] for each in prompts]
        texts = tokenizer.apply_chat_template(chats, add_generation_prompt=True, tokenize=False)
        rows = tokenizer([each + OPENING for each in texts], add_special_tokens=False).input_ids
        words = tokenizer.batch_decode(continued(model, rows), skip_special_tokens=True)
        return [OPENING + each for each in words]

    return reply


def continued(model: Any, rows: list[list[int]]) -> Any:
    """The likeliest next tokens of each row. The rules that they all begin with are read once."""
    import torch

    shared, most = 0, min(map(len, rows)) - 1
    while shared < most and all(row[shared] == rows[0][shared] for row in rows):
        shared += 1
    gaps = [max(map(len, rows)) - len(row) for row in rows]
    padded = [row[:shared] + [-1] * gap + row[shared:] for row, gap in zip(rows, gaps, strict=True)]
    tokens = torch.tensor(padded)
    with torch.no_grad():
        past = model.base_model(tokens[:1, :shared], use_cache=True).cache
    past.batch_repeat_interleave(len(rows))
    options = {"do_sample": False, "max_new_tokens": MOST_TOKENS, "cache": past}
    whole = model.generate(tokens.clamp(min=0), attention_mask=(tokens >= 0).long(), **options)
    return whole[:, tokens.shape[1] :]


def main(
    model: Annotated[str, typer.Option(help="Its name on Hugging Face, or its folder.")] = (
        "HuggingFaceTB/SmolLM2-135M-Instruct"
    ),
    replies: Annotated[Path | None, typer.Option(help="The file that keeps its replies.")] = None,
    horizon: Annotated[int, typer.Option(min=1)] = 3,
    max_calls: Annotated[int, typer.Option(min=0)] = 2_000,
) -> None:
    game = Game(agents=2, arms=2, horizon=horizon)
    policy = text_policy(
        chat_model(model), game, batch=BATCH, replies=replies, max_calls=max_calls, name=model
    )
    print(game.describe())
    table = score(game, policy)
    hers, headline = table[table["policy"] == model], table.attrs["headline"]
    print(hers[["background", "payoff", "solo", "best", "exact", "note"]].to_string(index=False))
    print(
        f"\nAmong copies of itself it earns {headline['payoff']:.4f}, and a seat could gain "
        f"{headline['exploitability_low']:.4f} to {headline['exploitability_high']:.4f} more."
    )
    print(f"\nIts mistakes beside CAOS. {mistakes(game, policy)}")
    print(f"\n{policy.calls} prompts were sent. Its commonest replies:")
    for reply, count in Counter(reply for _, reply, _ in policy.exchanges).most_common(5):
        print(f"{count:5}  {reply!r}")


if __name__ == "__main__":
    try:
        typer.run(main)
    except CaosError as refusal:
        raise SystemExit(f"error: {refusal}") from None
