"""Import paths of earlier releases, and where those modules live now."""

import importlib
import sys
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

MODULES = {
    "detector.analysis.survey": "detector.analysis.findings",
    "detector.batch.writers": "detector.output.writers",
    "detector.chain": "detector.pipeline.chain",
    "detector.config_text": "detector.config.text",
    "detector.core": "detector.pipeline.detector",
    "detector.declare": "detector.config.declare",
    "detector.engine": "detector.pipeline.loop",
    "detector.plots.settings": "detector.config.plots",
    "detector.ray_session": "detector.cli.ray_session",
    "detector.recorder": "detector.service.recorder",
    "detector.results": "detector.data.results",
    "detector.service.engine": "detector.service.loop",
    "detector.service.settings": "detector.config.service",
    "detector.settings": "detector.config.detection",
    "detector.stonesoup": "detector.output.stonesoup",
    "detector.thresholds.bits": "ingest.lanes",
    "detector.thresholds.classic": "detector.levels.range_window",
    "detector.thresholds.factors": "detector.levels.factors",
    "detector.thresholds.neighbours": "detector.thresholds.spatial",
    "detector.thresholds.sorted_window": "detector.levels.sorted_window",
    "detector.thresholds.survey": "detector.thresholds.censoring",
    "detector.toml_file": "detector.config.toml_file",
    "detector.tracking": "detector.trackers.track",
    "detector.wording": "ingest.wording",
    "ingest.asterix.reports": "detector.output.asterix.reports",
    "ingest.asterix.sender": "detector.output.asterix.sender",
    "ingest.balance": "detector.condition.balance",
    "ingest.files.sigmf_annotations": "detector.output.sigmf_annotations",
    "ingest.files.survey": "ingest.files.facts",
    "ingest.power": "detector.condition.power",
}

# Names that did not go with their module: the old path, and the module and name of today.
NAMES: dict[str, tuple[str, str]] = {
    "detector.core.STATE_VERSION": ("detector.pipeline.state", "STATE_VERSION"),
    "detector.engine.Engine": ("detector.pipeline.loop", "Loop"),
    "detector.service.engine.Engine": ("detector.service.loop", "ServiceLoop"),
    "ingest.power.refuse_negative": ("detector.data.looks", "refuse_negative"),
    "detector.thresholds.classic.ClutterMap": ("detector.levels.clutter_map", "ClutterMap"),
}


class _Forwarder(MetaPathFinder, Loader):
    """Makes an old path a module that looks each name up in the new one."""

    def find_spec(self, fullname: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        return ModuleSpec(fullname, self) if fullname in MODULES else None

    def exec_module(self, module: ModuleType) -> None:
        old = module.__name__
        home = importlib.import_module(MODULES[old])

        def find(name: str) -> Any:
            if moved := NAMES.get(f"{old}.{name}"):
                return getattr(importlib.import_module(moved[0]), moved[1])
            return getattr(home, name)

        public = [name for name in vars(home) if not name.startswith("_")]
        vars(module).update(__getattr__=find, __doc__=home.__doc__, __all__=public)


def forward_old_paths() -> None:
    sys.meta_path.append(_Forwarder())
