"""How a model prints."""

from __future__ import annotations

from typing import Any


def brief(model: Any) -> str:
    return type(model).__name__


as_text = as_html = brief
