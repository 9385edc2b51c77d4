"""Fills in ${...}, by OmegaConf."""

import re
from collections.abc import Callable
from typing import Any

from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from simstudy.config.compose import current_hydra
from simstudy.core.errors import SimstudyError
from simstudy.core.limits import MOST_YAML_DEPTH, MOST_YAML_VALUES

_REFERENCE = re.compile(r"\$\{\s*\.*([\w.]+)\s*\}")


class Interpolator:
    """One serves a whole command, so that ${now:...} has one value in all its jobs."""

    def __init__(self) -> None:
        self.cache: dict[str, Any] = {}

    def value(self, tree: dict[str, Any], key: str, hydra: Callable[[], dict[str, Any]]) -> Any:
        """The top-level `key` of the tree. Hydra's own keys are asked for only if the tree refers to them."""
        text = repr(tree[key])
        if "${" not in text and "???" not in text:
            return tree[key]
        _check_growth(tree, key)
        try:
            whole = tree | ({"hydra": hydra()} if re.search(r"\$\{\s*hydra\b", repr(tree)) else {})
            config = OmegaConf.create(whole, flags={"allow_objects": True})
            OmegaConf.get_cache(config).update(self.cache)
            with current_hydra(config):
                node = config[key]
                found = (
                    OmegaConf.to_container(node, resolve=True, throw_on_missing=True)
                    if OmegaConf.is_config(node)
                    else node
                )
        except OmegaConfBaseException as error:
            raise SimstudyError(f"{error.full_key or key}: {str(error).splitlines()[0]}") from None
        self.cache["now"] = OmegaConf.get_cache(config)["now"]
        return found


def is_referred_to(key: str, text: str) -> bool:
    return bool(re.search(rf"\$\{{(?:\s*\.*|[\w.]+:[^}}]*?\b){re.escape(key)}\b", text))


def _check_growth(tree: dict[str, Any], key: str) -> None:
    """Keys that each repeat the one before grow without bound. References are followed by their last name."""
    texts: dict[str, str] = {}
    waiting = list(tree.items())
    for name, node in waiting:
        texts[str(name)] = texts.get(str(name), "") + repr(node)
        if isinstance(node, dict):
            waiting += node.items()
    count, level = 0, [key]
    for _ in range(MOST_YAML_DEPTH):
        pairs = ((name, path.rpartition(".")[2]) for name in level for path in _REFERENCE.findall(texts.get(name, "")))
        level = []
        for name, target in pairs:
            count += 1
            if count > MOST_YAML_VALUES:
                raise SimstudyError(f"{key}: it may take at most {MOST_YAML_VALUES:,} interpolations to fill in.")
            if target != name:
                level.append(target)
