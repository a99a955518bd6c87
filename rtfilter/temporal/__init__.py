"""The methods that filter through time: `temporal`, `motion` and `best`.

Start at `filter.py`, which lists the stages that a frame goes through, and `config.py`, which says how the methods
differ. `best.py` adds a second pass that looks ahead.
"""
