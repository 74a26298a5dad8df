"""What the learner hands over, and its file."""

import json
import os
from dataclasses import dataclass
from pathlib import Path

from logmining.errors import InputError


@dataclass(frozen=True)
class Model:
    learned_at: float = 0.0
    requests: int = 0


def save_model(model: Model, path: Path) -> None:
    scratch = path.with_suffix(".part")
    scratch.write_text(json.dumps({"learned_at": model.learned_at, "requests": model.requests}))
    os.replace(scratch, path)


def load_model(path: Path) -> Model:
    try:
        return Model(**json.loads(path.read_text()))
    except (ValueError, TypeError) as error:
        raise InputError(f"{path} is not a forequery model") from error
