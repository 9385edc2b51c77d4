"""scikit-learn regressors: to a config and back, and their seeds and weights, however deeply they are nested."""

import inspect
from collections.abc import Iterator
from importlib.util import find_spec
from typing import Any

import numpy as np

from simstudy.core.arrays import Array
from simstudy.core.errors import SimstudyError


def as_config(value: Any) -> Any:
    """An object is kept as its class and arguments, so that the run's record can make it again."""
    if isinstance(value, dict):
        return {key: as_config(each) for key, each in value.items()}
    if isinstance(value, np.ndarray):
        return value.tolist()
    if isinstance(value, list | tuple):
        return [as_config(each) for each in value]
    if (arguments := _arguments(value)) is not None:
        # A record has no NaN, so an argument such as `error_score` is left to its default.
        for name, parameter in inspect.signature(type(value)).parameters.items():
            if _is_nan(parameter.default) and _is_nan(arguments.get(name)):
                del arguments[name]
        return {"_target_": f"{type(value).__module__}.{type(value).__name__}", **as_config(arguments)}
    return value


def _is_nan(value: Any) -> bool:
    return isinstance(value, float) and np.isnan(value)


def _arguments(value: Any) -> dict[str, Any] | None:
    """Those of an estimator or of a splitter such as KFold, and None for anything else."""
    if isinstance(value, type):
        return None
    if hasattr(value, "get_params"):
        return value.get_params(deep=False)
    if hasattr(value, "get_n_splits"):
        # A repeated splitter keeps some of its arguments in `cvargs`.
        held = getattr(value, "cvargs", {}) | vars(value)
        return {name: held[name] for name in inspect.signature(type(value)).parameters if name in held}
    return None


def _nested(value: Any) -> Iterator[Any]:
    """Every estimator and splitter within a value, and the value itself if it is one."""
    arguments = _arguments(value)
    if arguments is not None:
        yield value
        value = arguments
    if isinstance(value, dict | list | tuple):
        for each in value.values() if isinstance(value, dict) else value:
            yield from _nested(each)


def regressor_of(config: dict[str, Any], who: str) -> Any:
    """Not yet fitted. `who` is the part that a message names."""
    from hydra.errors import HydraException
    from hydra.utils import instantiate

    if not find_spec("sklearn"):
        raise SimstudyError(f'{who} needs the models extra: in the checkout, pip install ".[models]".')
    try:
        model = instantiate(config, _convert_="all")
    except HydraException as error:
        raise SimstudyError(f"{who}: the regressor cannot be made. {error}") from None
    # An ensemble may hide its `predict` until it is fitted, so the class is asked too.
    if not all(hasattr(model, name) or hasattr(type(model), name) for name in ("fit", "predict", "get_params")):
        raise SimstudyError(f"{who}: regressor._target_ must name a scikit-learn regressor.")
    _restore_tuples(model)
    return model


def fitted(unfitted: Any, x: Array, y: Array, weights: Array, seed: int) -> Any:
    """A copy, which gets the weights if it takes any."""
    argument = weight_argument(unfitted)
    return seeded(unfitted, seed).fit(x, y, **({argument: weights / weights.mean()} if argument else {}))


def _restore_tuples(model: Any) -> None:
    """A config has only lists. scikit-learn insists on tuples for ranges, and for pairs of a name and an estimator."""
    for part in list(_nested(model)):
        defaults = inspect.signature(type(part)).parameters
        for name, value in (_arguments(part) or {}).items():
            if isinstance(value, list) and name in defaults and isinstance(defaults[name].default, tuple):
                setattr(part, name, tuple(value))
            elif isinstance(value, list) and any(map(_is_named_estimator, value)):
                setattr(part, name, [tuple(each) for each in value])


def _is_named_estimator(value: Any) -> bool:
    return isinstance(value, list) and len(value) > 1 and isinstance(value[0], str) and hasattr(value[1], "fit")


def seeded(model: Any, seed: int) -> Any:
    """An unfitted copy whose every random choice follows the seed. A splitter that has a seed keeps it."""
    from sklearn.base import clone

    model = clone(model)
    model.set_params(**{key: seed for key in model.get_params() if key.endswith("random_state")})
    for part in _nested(model):
        if getattr(part, "random_state", 0) is None:
            part.random_state = seed
    return model


def weight_argument(model: Any) -> str | None:
    """The argument of `fit` that carries weights to the regression itself, or None if there is none."""
    from sklearn.ensemble import StackingRegressor, VotingRegressor

    # In scikit-learn 1.5 their own `fit` names the weights, though a member may take none.
    if isinstance(model, StackingRegressor | VotingRegressor):
        return _weight_argument_of_members(model)
    parameters = inspect.signature(model.fit).parameters if hasattr(model, "fit") else {}
    if "sample_weight" in parameters:
        return "sample_weight"
    if not any(each.kind is each.VAR_KEYWORD for each in parameters.values()):
        return None
    if hasattr(model, "steps"):
        name, last = model.steps[-1]
        inner = weight_argument(last)
        return inner and f"{name}__{inner}"
    if hasattr(model, "estimators"):
        return _weight_argument_of_members(model)
    if hasattr(model, "regressor"):
        # A regressor of a transformed y hands on what it is given, by default to a linear regression.
        return "sample_weight" if model.regressor is None else weight_argument(model.regressor)
    # So does a search, to each of the regressors that it tries.
    tried = _nested([getattr(model, name, None) for name in ("param_grid", "param_distributions")])
    if any(hasattr(each, "predict") and weight_argument(each) != "sample_weight" for each in tried):
        return None
    return weight_argument(getattr(model, "estimator", None))


def _weight_argument_of_members(ensemble: Any) -> str | None:
    members = [member for _, member in ensemble.estimators if member != "drop"]
    if getattr(ensemble, "final_estimator", None) is not None:
        members.append(ensemble.final_estimator)
    return "sample_weight" if all(weight_argument(each) == "sample_weight" for each in members) else None
