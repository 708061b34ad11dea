"""The rivals of `gp`, as their manuals set them up. Each returns its (calls, n) points in order."""

import numpy as np
import optuna
import torch
from botorch import fit_gpytorch_mll
from botorch.acquisition.multi_objective.logei import qLogNoisyExpectedHypervolumeImprovement
from botorch.acquisition.multi_objective.objective import IdentityMCMultiOutputObjective
from botorch.models import SingleTaskGP
from botorch.optim import optimize_acqf
from botorch.sampling import SobolQMCNormalSampler
from botorch.utils.multi_objective.hypervolume import infer_reference_point
from botorch.utils.multi_objective.pareto import is_non_dominated
from gpytorch.mlls import ExactMarginalLogLikelihood
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.optimize import minimize
from scipy.stats import qmc
from unseen import BlackBox

POPULATION = 20  # pymoo's default of 100 would leave no generation to evolve in
BATCH_SIZE = 4  # BoTorch's tutorial and gp's default agree on it

torch.set_num_threads(1)
optuna.logging.set_verbosity(optuna.logging.ERROR)


def gp_sampler(box: BlackBox, calls: int, seed: int) -> np.ndarray:
    """Optuna's GPSampler, which learns from each point before it chooses the next."""
    points = []

    def objective(trial: optuna.Trial) -> list[float]:
        x = np.array([[trial.suggest_float(f"x{j}", *pair) for j, pair in enumerate(box.bounds)]])
        points.append(x[0])
        trial.set_user_attr("violations", box.constraints(x)[0].tolist())
        return box.objectives(x)[0].tolist()

    def violations(trial: optuna.trial.FrozenTrial) -> list[float]:
        return trial.user_attrs["violations"]

    shape = box.for_pymoo()
    sampler = optuna.samplers.GPSampler(
        seed=seed,
        deterministic_objective=True,
        constraints_func=violations if shape.n_ieq_constr else None,
    )
    study = optuna.create_study(directions=["minimize"] * shape.n_obj, sampler=sampler)
    study.optimize(objective, calls)
    return np.array(points)


def qlognehvi(box: BlackBox, calls: int, seed: int) -> np.ndarray:
    """BoTorch's qLogNEHVI after 2 n + 2 Sobol points. Like the others, it is told no reference point."""
    torch.manual_seed(seed)
    n = len(box.bounds)
    k = box.for_pymoo().n_obj
    unit = np.empty((0, n))
    outputs = []
    new = qmc.Sobol(n, rng=seed).random(2 * n + 2)
    while True:
        x = qmc.scale(new, *box.bounds.T)
        unit = np.r_[unit, new]
        outputs.extend(np.c_[-box.objectives(x), box.constraints(x)])
        if len(unit) >= calls:
            return qmc.scale(unit[:calls], *box.bounds.T)
        new = _next_batch(torch.tensor(unit), torch.tensor(np.array(outputs)), k)


def _next_batch(unit: torch.Tensor, outputs: torch.Tensor, k: int) -> np.ndarray:
    """Choose points of the unit cube, from k objectives to maximise and then the constraints."""
    model = SingleTaskGP(unit, outputs)
    fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
    is_feasible = (outputs[:, k:] <= 0).all(dim=1)
    designs = outputs[is_feasible, :k] if is_feasible.any() else outputs[:, :k]
    constraints = [lambda y, j=j: y[..., j] for j in range(k, outputs.shape[1])]
    acquisition = qLogNoisyExpectedHypervolumeImprovement(
        model,
        ref_point=infer_reference_point(designs[is_non_dominated(designs)]),
        X_baseline=unit,
        sampler=SobolQMCNormalSampler(torch.Size([128])),
        objective=IdentityMCMultiOutputObjective(outcomes=list(range(k))),
        constraints=constraints or None,
        prune_baseline=True,
    )
    cube = torch.tensor([[0.0], [1.0]], dtype=unit.dtype).expand(2, unit.shape[1])
    batch, _ = optimize_acqf(
        acquisition,
        cube,
        q=BATCH_SIZE,
        num_restarts=10,
        raw_samples=512,
        options={"batch_limit": 5, "maxiter": 200},
        sequential=True,
    )
    return batch.numpy()


def nsga2(box: BlackBox, calls: int, seed: int) -> np.ndarray:
    points: list[np.ndarray] = []
    minimize(box.for_pymoo(points), NSGA2(pop_size=POPULATION), ("n_eval", calls), seed=seed)
    return np.array(points[:calls])
