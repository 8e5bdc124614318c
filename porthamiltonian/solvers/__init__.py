"""The schemes. Each turns a `Problem` into the phases of one step."""
