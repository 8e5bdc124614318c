"""Graphs from files: edge lists, GraphML and GML."""

from agents.graph_files.reader import read_graph

__all__ = ["read_graph"]
