"""Hydra's composition of the config groups, and its launchers."""

import re
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

from hydra import version
from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.utils import create_config_search_path
from hydra.core.config_search_path import SearchPathQuery
from hydra.core.plugins import Plugins
from hydra.core.utils import setup_globals
from hydra.errors import HydraException
from hydra.types import HydraContext, RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException
from yaml import YAMLError

from simstudy.config.catalog import Catalog
from simstudy.core.errors import SimstudyError
from simstudy.core.sources import shipped


class Composer:
    """It uses a loader of its own, so that it works inside a user's Hydra application too."""

    def __init__(self, catalog: Catalog) -> None:
        self._catalog = catalog

    @cached_property
    def _loader(self) -> ConfigLoaderImpl:
        if not version.base_at_least("1.2"):
            version.setbase("1.3")
        setup_globals()
        search_path = create_config_search_path(str(shipped("configs")))
        if self._catalog.user:
            search_path.append("user", f"file://{self._catalog.user}", SearchPathQuery(provider="main"))
        return ConfigLoaderImpl(search_path)

    def compose(self, overrides: Sequence[str], mode: RunMode = RunMode.RUN) -> DictConfig:
        try:
            return self._loader.load_configuration("config", list(overrides), mode)
        except (HydraException, OmegaConfBaseException, YAMLError, ValueError) as error:
            raise SimstudyError(re.split(r"\n+Config search path", str(error))[0].expandtabs(2)) from None

    def launch(self, config: DictConfig, task: Callable[[DictConfig], Any], jobs: Sequence[int]) -> list[Any]:
        """Run `task` through the config's launcher, with the key `job` set to each number."""
        from hydra._internal.callbacks import Callbacks

        context = HydraContext(config_loader=self._loader, callbacks=Callbacks(config))
        launcher = Plugins.instance().instantiate_launcher(hydra_context=context, task_function=task, config=config)
        return list(launcher.launch([[f"+job={job}"] for job in jobs], initial_job_idx=jobs[0]))


def plain(config: DictConfig) -> dict[str, Any]:
    """The config without Hydra's own part, with interpolations filled in."""
    try:
        own = OmegaConf.masked_copy(config, [str(key) for key in config if key != "hydra"])
        content: Any = OmegaConf.to_container(own, resolve=True, throw_on_missing=True)
    except OmegaConfBaseException as error:
        raise SimstudyError(f"{error.full_key}: {str(error).splitlines()[0]}") from None
    return content
