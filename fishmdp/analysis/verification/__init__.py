"""The one check of stated figures against a simulation of the model, off its grid.

`sampling.py` has the verdicts. `values.py` and `risks.py` apply them, and `edges.py` and `floor.py`
find what a simulation that agrees can still hide.
"""
