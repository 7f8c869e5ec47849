"""Variable selection the obvious way: one least-squares fit for each model."""

from itertools import product

import numpy as np
import pandas as pd
from scipy import special


def fit_model(y, x, prior, g=None, intercept=True):
    """The log marginal likelihood, and the coefficients' means and variances, intercept first."""
    n, flat = len(y), intercept and prior != "hoff"
    g = n if g is None else g
    x = np.column_stack([np.ones(n), x]) if intercept and not flat else x
    x_mean, y_mean = x.mean(axis=0) * flat, y.mean() * flat
    x, y, k, rows = x - x_mean, y - y_mean, x.shape[1], n - flat
    inverse = np.linalg.pinv(x, rcond=0)
    estimate = inverse @ y
    rss = np.sum((y - x @ estimate) ** 2)
    if prior in ("g", "hoff"):
        g, log_prior = np.array([g]), 0.0
    else:
        u = np.arange(-40, 110, 0.05)
        g = np.exp(u)
        hyper_g = np.log(0.5) - 1.5 * np.log1p(g)
        siow = 0.5 * np.log(n / (2 * np.pi)) - 1.5 * u - n / (2 * g)
        log_prior = (hyper_g if prior == "hyper-g" else siow) + u + np.log(0.05)
    s, squares, dof = g / (1 + g), (y @ y + g * rss) / (1 + g), rows
    logs = log_prior - k / 2 * np.log1p(g) - rows / 2 * np.log(squares / (y @ y))
    if prior == "hoff":
        squares, dof = squares + rss / (n - k), n + 1
        logs = special.gammaln(dof / 2) - special.gammaln(0.5) - n / 2 * np.log(np.pi)
        logs = logs - k / 2 * np.log1p(g) + np.log(rss / (n - k)) / 2 - dof / 2 * np.log(squares)
    w, sigma2 = special.softmax(logs), squares / (dof - 2)
    to_all = np.vstack([-x_mean, np.eye(k)]) if flat else np.eye(k)
    centre, first = to_all @ estimate, np.arange(len(to_all)) < flat
    variance = (w @ (s * sigma2)) * ((to_all @ inverse) ** 2).sum(axis=1) + first * (w @ sigma2) / n
    variance += (w @ (s - w @ s) ** 2) * centre**2
    return special.logsumexp(logs), (w @ s) * centre + first * y_mean, variance, w @ sigma2


def average(y, x, prior, log_model_prior=lambda z: 0.0, groups=None, intercept=True, g=None):
    """Every model's flags and probability, and a table of averaged coefficients."""
    groups = np.arange(x.shape[1]) if groups is None else np.array(groups)
    models = [np.array(z) for z in product([False, True], repeat=groups.max() + 1)]
    models = [z for z in models if log_model_prior(z) > -np.inf]
    logs, sigma2 = np.zeros((2, len(models)))
    means, variances = np.zeros((2, len(models), x.shape[1] + intercept))
    for m, z in enumerate(models):
        held = np.append(z, True)[groups]
        place = np.append([True] * intercept, held).astype(bool)
        logs[m], means[m, place], variances[m, place], sigma2[m] = fit_model(
            y, x[:, held], prior, g, intercept
        )
    w = special.softmax(logs + [log_model_prior(z) for z in models])
    sd = np.sqrt(w @ (variances + (means - w @ means) ** 2))
    return np.array(models), w, pd.DataFrame({"mean": w @ means, "sd": sd}), w @ sigma2
