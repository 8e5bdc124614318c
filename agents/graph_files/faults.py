"""One-line messages about a place in a file."""

from porthamiltonian import ModelError


def fault(line: int, cause: str) -> ModelError:
    """The error for one line. `read_graph` puts the file's name in front."""
    return ModelError(f"line {line}: {cause}")


def show(value: object) -> str:
    """Text from the file, quoted, escaped and cut short to fit in a message."""
    text = str(value)
    return repr(text if len(text) <= 50 else text[:47] + "...")
