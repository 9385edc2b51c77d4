"""Hydra's composition, launchers and help. Every use of Hydra's inner modules is here or in source.py."""

import contextlib
import logging
import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from hydra import version
from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.config_repository import CachingConfigRepository
from hydra._internal.config_search_path_impl import ConfigSearchPathImpl
from hydra._internal.defaults_list import create_defaults_list
from hydra._internal.sources_registry import SourcesRegistry
from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.plugins import Plugins
from hydra.core.utils import setup_globals
from hydra.errors import ConfigCompositionException, HydraException
from hydra.types import HydraContext, RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from simstudy.config.source import PRIMARY, Source
from simstudy.core.errors import SimstudyError
from simstudy.core.memo import Memo
from simstudy.core.sources import shipped


class Layers(NamedTuple):
    """`content` is merged and not yet interpolated. Of the key `hydra` it has only what the user's files set."""

    content: dict[str, Any]
    choices: dict[str, Any]


class Composer:
    """It has a loader of its own, so that it works inside a user's Hydra application too."""

    def __init__(self, user: Path | None, primary: Path | None, name: str) -> None:
        if not version.base_at_least("1.2"):
            version.setbase("1.3")
        setup_globals()
        Plugins.instance()
        SourcesRegistry.instance().register(Source)
        path = ConfigSearchPathImpl()
        path.append("hydra", "pkg://hydra.conf")
        for provider, folder in ((f"{PRIMARY} {name}", primary), ("main", shipped("configs")), ("user", user)):
            if folder:
                path.append(provider, f"{Source.scheme()}://{folder}")
        path.append("schema", "structured://")
        self.name, self.loader = name, ConfigLoaderImpl(path)
        self._files, self.memo = CachingConfigRepository(self.loader.repository), Memo()

    def layers(self, picks: Sequence[str], name: str | None = None) -> Layers:
        """The main config with these choices, or the file `name` alone. Hydra's own defaults, which take most
        of the time of a composition, are left out."""

        def compute() -> Layers:
            with _explained():
                chosen = OverridesParser.create().parse_overrides(list(picks)) if picks else []
                found = create_defaults_list(self._files, name or self.name, chosen, name is None, False)
                own = [each for each in found.defaults if not str(each.config_path).startswith("hydra/")]
                # Hydra merges into the configs that it loads, so it must not be given the cached ones.
                composed = self.loader._compose_config_from_defaults_list(own, self.loader.repository)
                merged: Any = OmegaConf.to_container(composed)
            return Layers(merged, dict(found.overrides.known_choices))

        return self.memo((name, *picks), compute)

    def whole(self, overrides: Sequence[str], multirun: bool) -> DictConfig:
        """The main config with all of Hydra's own keys."""
        with _explained():
            mode = RunMode.MULTIRUN if multirun else RunMode.RUN
            return self.loader.load_configuration(self.name, list(overrides), mode, from_shell=False)

    def is_group(self, key: str) -> bool:
        return self._files.group_exists(key.partition("@")[0])

    def options(self, group: str) -> list[str]:
        return self.loader.get_group_options(group) if self.is_group(group) else []

    def launch(self, config: DictConfig, task: Callable[[DictConfig], Any], jobs: Sequence[int]) -> list[Any]:
        """Run `task` through the config's launcher, with the key `job` set to each number."""
        from hydra._internal.callbacks import Callbacks

        context = HydraContext(config_loader=self.loader, callbacks=Callbacks(config))
        launcher = Plugins.instance().instantiate_launcher(hydra_context=context, task_function=task, config=config)
        return list(launcher.launch([[f"++job={job}"] for job in jobs], initial_job_idx=jobs[0]))

    def completions(self, word: str, overrides: list[str], multirun: bool) -> list[str]:
        """The files, options and keys that `word` may be the start of, after these overrides.

        Hydra's own query is not called: it builds an argument parser whose help text Python 3.14 refuses.
        """
        from hydra.plugins.completion_plugin import DefaultCompletionPlugin

        plugin = DefaultCompletionPlugin(self.loader)
        key, file_name = plugin._get_filename(word)
        if file_name is not None:
            return sorted(f"{key}{file}" for file in plugin.complete_files(file_name))
        with _explained(), current_hydra(None):
            matches, is_option = plugin._query_config_groups(word, self.name, overrides)
            if not is_option:
                mode = RunMode.MULTIRUN if multirun else RunMode.RUN
                with contextlib.suppress(ConfigCompositionException):
                    matches += plugin._get_matches(self.loader.load_configuration(self.name, overrides, mode), word)
        return sorted(set(matches))

    @contextlib.contextmanager
    def application(self) -> Iterator[Any]:
        """Hydra's own object behind --info and the shells' scripts. It prints through the root logger."""
        from hydra._internal.hydra import Hydra

        root = logging.getLogger()
        handlers, level = root.handlers[:], root.level
        try:
            with _explained(), current_hydra(None):
                yield Hydra("simstudy", self.loader)
        finally:
            root.handlers[:], root.level = handlers, level


@contextlib.contextmanager
def current_hydra(config: DictConfig | None) -> Iterator[None]:
    """What ${hydra:...} reads, for a while."""
    holder: Any = HydraConfig.instance()
    before, holder.cfg = holder.cfg, config
    try:
        yield
    finally:
        holder.cfg = before


@contextlib.contextmanager
def _explained() -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*Defaults list is missing")
            yield
    except RecursionError:
        raise SimstudyError("A config's defaults lead back to itself.") from None
    except SimstudyError:
        raise
    except (HydraException, OmegaConfBaseException, ValueError) as error:
        text = re.split(r"\n+Config search path", str(error))[0].expandtabs(2)
        if "Could not find 'hydra/launcher" in text:
            text += '\nThe joblib and submitit launchers are an extra: pip install ".[launchers]".'
        raise SimstudyError(text) from None
