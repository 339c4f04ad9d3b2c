"""The site, on a manual of a few lines, and the animation. `.ci/run` builds the real site."""

import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from PIL import Image

import forked

DOCS = Path(__file__).parents[1] / "docs"
README = """# Front

| page | covers |
|---|---|
| **Lessons** | |
| [Lesson](docs/tutorials/lesson.md) | |
| **Look-up** | |
| [Names](docs/api.md) | |
"""
LESSON = """# A lesson

It uses [a function](../api.md#caos_envdrawing).

```python
print(6 * 7)
```

<!-- Digits vary with the machine. -->
```text
42
```
"""


def build(folder, pages):
    docs = folder / "docs"
    shutil.copytree(DOCS / "_static", docs / "_static")
    (docs / "tutorials").mkdir()
    for name in ("conf.py", "index.md"):
        shutil.copy(DOCS / name, docs)
    for name, text in ({"../README.md": README} | pages).items():
        (docs / name).write_text(text)
    command = [sys.executable, "-m", "sphinx", "-W", "-q", docs, folder / "site"]
    return subprocess.run(command, capture_output=True, text=True, check=False)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("manual")
    api = "# API\n\n## `caos_env.drawing`\n\nPictures.\n"
    done = build(folder, {"tutorials/lesson.md": LESSON, "api.md": api})
    assert done.returncode == 0, done.stderr
    return folder / "site"


def test_the_site_has_the_readmes_groups_and_the_docstrings_and_can_search_them(site):
    page = (site / "api.html").read_text()
    assert re.findall(r'class="caption-text">(.*?)<', page) == ["Lessons", "Look-up"]
    assert "The whole episode so far" in page
    assert "episode_figure" in (site / "searchindex.js").read_text()


def test_a_tutorial_comes_as_a_notebook_without_its_recorded_output(site):
    assert 'href="lesson.ipynb"' in (site / "tutorials" / "lesson.html").read_text()
    cells = json.loads((site / "tutorials" / "lesson.ipynb").read_text())["cells"]
    assert [(cell["cell_type"], "".join(cell["source"]).strip()) for cell in cells] == [
        ("markdown", "# A lesson\n\nIt uses a function."),
        ("code", "print(6 * 7)"),
    ]


def test_the_site_loads_nothing_from_elsewhere(site):
    loads = r"""(?:\bsrc=|<link[^>]*href=|url\(|@import |!\[[^\]]*\]\()["']?(?:https?:)?//"""
    built = [path for path in site.rglob("*") if path.suffix in (".html", ".css", ".js")]
    written = [DOCS.parent / "README.md", *DOCS.rglob("*.md"), *DOCS.rglob("*.svg")]
    assert [path for path in built + written if re.search(loads, path.read_text())] == []


def test_a_broken_link_anchor_or_picture_and_an_unlisted_page_fail_the_build(tmp_path):
    api = "# API\n\n[a](lost.md) [b](tutorials/lesson.md#gone) [c](#away) ![d](unseen.png)\n"
    pages = {"tutorials/lesson.md": "# A lesson\n", "api.md": api, "stray.md": "# Stray\n"}
    done = build(tmp_path, pages)
    assert done.returncode == 1
    for fault in ("lost", "gone", "away", "unseen.png", "stray.md"):
        assert fault in done.stderr


def test_the_animation_plays_both_episodes(tmp_path):
    script = DOCS.parent / "scripts" / "animate_episode.py"
    done = forked.python(script, tmp_path / "episode.gif")
    assert done.returncode == 0, done.stderr
    with (
        Image.open(tmp_path / "episode.gif") as made,
        Image.open(DOCS / "figures/episode.gif") as kept,
    ):
        assert made.n_frames == kept.n_frames > 12
