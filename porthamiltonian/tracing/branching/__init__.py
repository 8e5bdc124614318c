"""Tracing code that branches on the state, or needs it as a plain float.

`paths.py` calls the code once for each way through it, and joins the results by selects. That works
for any code, but n independent choices make 2ⁿ ways. So where the source is known, `rewriting.py`
turns each choice into a call of `forks.py`, which runs both arms and joins what they did at once.
"""

from .idioms import Idioms, callee
from .paths import explored

__all__ = ["Idioms", "callee", "explored"]
