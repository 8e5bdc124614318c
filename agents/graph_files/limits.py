"""How much of a file is read before it is refused. docs/graph-files.md quotes these."""

MAX_BYTES = 256 * 2**20  # after decompression
MAX_LINES = 10_000_000  # of an edge list
MAX_LINE_LENGTH = 100_000  # of an edge list
MAX_TITLE_LINES = 20  # above an edge list, not counting comments and blank lines
MAX_DEPTH = 64  # of GraphML elements and GML lists
