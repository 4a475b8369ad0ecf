"""From a design to a graph, then to a printer for each language and a build for each chip."""

__all__ = [
    "bounds",
    "builds",
    "c",
    "chips",
    "columns",
    "design",
    "fixed",
    "format_file",
    "glossary",
    "graph",
    "host",
    "identity",
    "interpreter",
    "kernel",
    "loop",
    "printers",
    "program",
    "ranges",
    "signals",
    "xtensa",
]
