"""Sums over all subsets of a regression's columns, for variable selection and spike-and-slab.

A subset is a model. A walk visits every model, weighs it by its prior times its marginal
likelihood, and adds up what the posterior needs. Read `tree.py` first.

    tree            the method, and the records that go into a walk and come out of it
    likelihood      a model's marginal likelihood under a g-prior
    walk            the walk in NumPy, for small trees
    compiled_walk   the same walk for large ones, with `vector_math`
    tasks           which of the two to use, and how to share it among threads
    model_sample    a bounded sample of the models, from which intervals come
    fits            least squares on each model of such a sample
    normal          the coefficients' law in each of a sampler's draws, with `draw_fits`
"""
