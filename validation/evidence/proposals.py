"""A mixture of multivariate t distributions, fitted to particles so as to propose their moves.

The particles are the points that sequential Monte Carlo carries from the prior to the posterior
(tempering.py).
"""

import warnings
from dataclasses import dataclass

import numpy as np
from scipy.cluster.vq import kmeans2
from scipy.linalg import solve_triangular
from scipy.special import gammaln, logsumexp, softmax

from postodds.problem.arrays import Floats

# The degrees of freedom of every component, and the numbers of components that are tried.
_DOF = 6
_COMPONENTS = (1, 2, 4, 8, 16, 32)
_EM_STEPS = 8
# The gain in mean log density for which twice the components are worth their cost.
_LEAST_GAIN = 0.03


@dataclass(frozen=True, eq=False)
class ProposalMixture:
    """The weights, centres and Cholesky factors of the components.

    `rvs` and `logpdf` are those of a SciPy distribution, which is what PyMC's kernel expects.
    """

    weights: Floats
    centres: Floats
    roots: Floats

    def rvs(self, size: int, random_state: np.random.Generator) -> Floats:
        chosen = random_state.choice(len(self.weights), size, p=self.weights)
        steps = random_state.standard_normal((size, self.centres.shape[1]))
        steps /= np.sqrt(random_state.chisquare(_DOF, (size, 1)) / _DOF)
        for k, root in enumerate(self.roots):
            steps[chosen == k] = steps[chosen == k] @ root.T
        return np.asarray(self.centres[chosen] + steps)

    def logpdf(self, points: Floats) -> Floats:
        return np.asarray(logsumexp(self.log_terms(self.squared_distances(points)), axis=0))

    def squared_distances(self, points: Floats) -> Floats:
        """Return the squared Mahalanobis distances, with a row for each component."""
        whitened = [
            solve_triangular(root, (points - centre).T, lower=True, check_finite=False)
            for centre, root in zip(self.centres, self.roots, strict=True)
        ]
        return np.asarray(np.square(whitened).sum(axis=1))

    def log_terms(self, squared_distances: Floats) -> Floats:
        """Return the log of each component's weight times its density."""
        size = self.centres.shape[1]
        constant = gammaln((_DOF + size) / 2) - gammaln(_DOF / 2) - size / 2 * np.log(_DOF * np.pi)
        log_volumes = np.log(self.roots.diagonal(axis1=1, axis2=2)).sum(axis=1)
        log_heights = np.log(self.weights) + constant - log_volumes
        return np.asarray(
            log_heights[:, None] - (_DOF + size) / 2 * np.log1p(squared_distances / _DOF)
        )


def fit_mixture(particles: Floats, rng: np.random.Generator) -> ProposalMixture:
    """Fit as many components as predict one half of the particles best from the other.

    Resampling leaves the copies of a particle side by side, so the halves share few of them.
    """
    first, second = np.array_split(particles, 2)
    best_count = 1
    best_score = -np.inf
    for count in _COMPONENTS:
        # Two doublings without a gain end the search. One may only have split the modes badly.
        if count > 4 * best_count or count * _fewest_members(particles) > len(first):
            break
        score = _fitted(first, count, rng).logpdf(second).mean()
        if score > best_score + _LEAST_GAIN:
            best_count = count
            best_score = score
    return _fitted(particles, best_count, rng)


def _fewest_members(particles: Floats) -> int:
    """Return how many particles a component needs to be fitted, which grows with the dimension."""
    return 3 * (int(particles.shape[1]) + 2)


def _fitted(particles: Floats, count: int, rng: np.random.Generator) -> ProposalMixture:
    """Run a few steps of EM, from the clusters that k-means finds in the particles' ranks."""
    labels = np.zeros(len(particles), int)
    if count > 1:
        ranks = particles.argsort(axis=0).argsort(axis=0).astype(float)
        with warnings.catch_warnings(action="ignore"):  # An empty cluster is simply dropped.
            _, labels = kmeans2(ranks, count, iter=5, minit="++", rng=rng)
    shares = np.equal.outer(np.arange(count), labels).astype(float)
    mixture = _updated(particles, shares, np.ones_like(shares))
    for _ in range(_EM_STEPS):
        distances = mixture.squared_distances(particles)
        shares = softmax(mixture.log_terms(distances), axis=0)
        mixture = _updated(particles, shares, (_DOF + particles.shape[1]) / (_DOF + distances))
    return mixture


def _updated(particles: Floats, shares: Floats, precisions: Floats) -> ProposalMixture:
    """Return the mixture that fits best, given each component's share of each particle.

    `precisions` are the t distribution's weights, which are small for outlying particles.
    """
    members = shares.sum(axis=1)
    kept = members >= min(_fewest_members(particles), members.max())
    centres, roots = [], []
    for weights in (shares * precisions)[kept]:
        centre = weights @ particles / weights.sum()
        centred = particles - centre
        scale = (weights * centred.T) @ centred / weights.sum()
        # A component may hold only copies of a few particles, and so have no width of its own.
        floor = 1e-10 * scale.diagonal() + (1e-12 * centre) ** 2 + 1e-100
        centres.append(centre)
        roots.append(np.linalg.cholesky(scale + np.diag(floor)))
    return ProposalMixture(members[kept] / members[kept].sum(), np.array(centres), np.array(roots))
