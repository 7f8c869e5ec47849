"""For each kind of model, the `Family` that ties its exact answer to its samplers.

Start with `family.py`. `registry.py` lists the families.
"""
