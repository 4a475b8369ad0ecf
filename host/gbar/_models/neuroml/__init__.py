"""Reading single-compartment NeuroML 2 cells. The others use `cell.read_neuroml`.

The XML is walked directly. libNeuroML's objects pass over any element that its schema lacks,
such as a calcium pool of a custom type, and nothing may be dropped unseen.
"""
