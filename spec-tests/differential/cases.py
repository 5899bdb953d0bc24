"""Writes cases in the layout of the reference vectors, and counts the specification's verdicts."""

import json
import traceback
from collections import Counter
from pathlib import Path
from typing import Any
from collections.abc import Callable

import snappy

from world import REFUSALS


def refusal_of(step: Callable[[], Any]) -> str | None:
    """The function and line of the specification at which `step` fails, if it does."""
    try:
        step()
        return None
    except REFUSALS as error:
        frames = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename.endswith("minimal.py")]
        if not frames:
            raise
        return f"{frames[-1].name}: {frames[-1].line}"


class Cases:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.counts: Counter[str] = Counter()
        self.rules: Counter[str] = Counter()

    def note(self, kind: str, refusal: str | None) -> None:
        self.counts[f"{kind} {'refused' if refusal else 'accepted'}"] += 1
        if refusal:
            self.rules[refusal] += 1

    def write(self, fork: str, handler: str, seed: int, values: dict[str, Any], **texts: Any) -> None:
        self.counts["cases"] += 1
        folder = self.folder / "minimal" / fork / handler / f"seed_{seed}"
        folder /= f"case_{len(list(folder.glob('*')))}"
        folder.mkdir(parents=True)
        for name, value in values.items():
            (folder / f"{name}.ssz_snappy").write_bytes(snappy.compress(value.encode_bytes()))
        for name, content in texts.items():
            (folder / f"{name}.yaml").write_text(json.dumps(content, indent=1))
