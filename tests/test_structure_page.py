"""The examples in docs/structure.md run, and print what the page shows."""

import re
from pathlib import Path

PAGE = (Path(__file__).parents[1] / "docs" / "structure.md").read_text(encoding="utf-8")


def blocks(language):
    return "".join(re.findall(f"```{language}\n(.*?)```", PAGE, re.DOTALL))


def test_examples(capsys):
    exec(blocks("python"), {})
    assert capsys.readouterr().out == blocks("text")
