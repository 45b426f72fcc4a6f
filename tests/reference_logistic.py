"""The logistic model, as its formulas have it. Matrices hold one sample in each row."""

import numpy as np
from scipy.special import expit, log_expit


def fit(design, y, precisions):
    """The mode, ℓ there, and the Hessian."""

    def height(beta):
        return log_expit((2 * y - 1) * (design @ beta)).sum() - precisions @ beta**2 / 2

    beta = np.zeros(design.shape[1])
    for _ in range(200):
        mu = expit(design @ beta)
        hessian = design.T @ (design * (mu * (1 - mu))[:, None]) + np.diag(precisions)
        step = np.linalg.solve(hessian, design.T @ (y - mu) - precisions * beta)
        if np.abs(step).max() < 1e-10:
            break
        while height(beta + step) < height(beta) - 1e-10:
            step /= 2
        beta = beta + step
    return beta, height(beta) + precisions @ beta**2 / 2, hessian


def standardise(calls):
    x = np.nan_to_num(calls - np.nanmean(calls, axis=0))
    return x / x.std(axis=0, ddof=1)


def log_marginal(x, y, covariates, penalty):
    tau, flat = penalty * y.mean() * (1 - y.mean()), np.column_stack([np.ones(len(y)), covariates])
    precisions = np.r_[np.zeros(flat.shape[1]), np.full(x.shape[1], tau)]
    beta, log_likelihood, hessian = fit(np.column_stack([flat, x]), y, precisions)
    return log_likelihood - precisions @ beta**2 / 2 + x.shape[1] / 2 * np.log(tau) - np.linalg.slogdet(hessian)[1] / 2


def greedy(x, y, covariates, penalty, w, steps):
    model, scores, empty = [], [0.0], log_marginal(x[:, :0], y, covariates, penalty)
    for _ in range(steps):
        options = np.array(
            [
                -np.inf if j in model else log_marginal(x[:, [*model, j]], y, covariates, penalty)
                for j in range(x.shape[1])
            ]
        )
        model.append(int(np.argmax(options >= options.max() - 1e-9)))
        scores.append(options[model[-1]] - empty + len(model) * np.log(w / (1 - w)))
    return model, scores
