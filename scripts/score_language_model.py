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
OPENING, MOST_TOKENS, BATCH = "Answer:", 5, 8


def chat_model(name: str) -> Callable[[list[str]], list[str]]:
    """A function from prompts to replies, which loads the model when it is first called."""

    @cache
    def loaded() -> tuple[Any, Any]:
        try:
            from transformers import AutoModelForCausalLM, AutoTokenizer
        except ImportError as error:
            raise CaosError("this needs the text extra: pip install '.[text]'") from error
        tokenizer = AutoTokenizer.from_pretrained(name, padding_side="left")
        tokenizer.pad_token = tokenizer.pad_token or tokenizer.eos_token
        return tokenizer, AutoModelForCausalLM.from_pretrained(name, use_safetensors=True).float()

    def reply(prompts: list[str]) -> list[str]:
        tokenizer, model = loaded()
        chats = [[{"role": "user", "content": each}] for each in prompts]
        texts = tokenizer.apply_chat_template(chats, add_generation_prompt=True, tokenize=False)
        texts = [each + OPENING for each in texts]
        given = tokenizer(texts, return_tensors="pt", padding=True, add_special_tokens=False)
        whole = model.generate(**given, do_sample=False, max_new_tokens=MOST_TOKENS)
        new = whole[:, given["input_ids"].shape[1] :]
        return [OPENING + each for each in tokenizer.batch_decode(new, skip_special_tokens=True)]

    return reply


def main(
    model: Annotated[str, typer.Option(help="Its name on Hugging Face, or its folder.")] = (
        "HuggingFaceTB/SmolLM2-135M-Instruct"
    ),
    replies: Annotated[Path | None, typer.Option(help="The file that keeps its replies.")] = None,
    horizon: Annotated[int, typer.Option(min=1)] = 3,
    max_calls: Annotated[int, typer.Option(min=0)] = 1_000,
) -> None:
    game = Game(agents=2, arms=2, horizon=horizon)
    policy = text_policy(
        chat_model(model), game, batch=BATCH, replies=replies, max_calls=max_calls, name=model
    )
    print(game.describe())
    table = score(game, policy)
    print(table.to_string(), *table.attrs["notes"], mistakes(game, policy), sep="\n\n")
    print(f"\n{policy.calls} prompts were sent. Its commonest replies:")
    for reply, count in Counter(reply for _, reply, _ in policy.exchanges).most_common(5):
        print(f"{count:5}  {reply!r}")


if __name__ == "__main__":
    try:
        typer.run(main)
    except CaosError as refusal:
        raise SystemExit(f"error: {refusal}") from None
