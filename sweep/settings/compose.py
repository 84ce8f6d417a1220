"""From Hydra overrides or keyword arguments to checked settings."""

import difflib
import itertools
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from hydra import compose, initialize_config_dir
from hydra.core.global_hydra import GlobalHydra
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.errors import HydraException
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException
from pydantic import BaseModel, ValidationError

from sweep.errors import InputError
from sweep.settings.schema import Settings

GROUPS = ("experiment", "engine")
PATHS = ("case", "dynamics", "store", "template")
LISTS = ("methods", "faults.kinds", "faults.branches", "sites.installed", "sites.forbidden")
MAX_JOBS = 1000
MAX_NESTING = 8


def load_settings(overrides: Sequence[str] = (), /, **values: Any) -> Settings:
    """``conf/`` with command-line ``overrides``, then ``values``, in which groups are dicts."""
    chosen = [f"{g}={values.pop(g)}" for g in GROUPS if isinstance(values.get(g), str)]
    config = _compose([_normalised(override) for override in [*overrides, *chosen]])
    for key, value in _plain(values).items():
        is_group = isinstance(value, dict) and isinstance(config.get(key), dict)
        config[key] = config[key] | value if is_group else value
    for key in LISTS:  # one item needs no brackets
        group, _, name = key.rpartition(".")
        holder = config.get(group) if group else config
        if isinstance(holder, dict) and isinstance(holder.get(name), str | int):
            holder[name] = [holder[name]]
    try:
        return Settings.model_validate(config)
    except ValidationError as error:
        raise InputError(_explain(error)) from None


def multirun_jobs(overrides: Sequence[str]) -> list[list[str]]:
    """One list of overrides for each combination that Hydra's sweep syntax names."""
    choices = []
    for override in overrides:
        key, _, value = override.partition("=")
        if key in PATHS:
            paths = [value] if os.path.exists(value) or key == "store" else value.split(",")
            choices.append([f"{key}={path}" for path in paths])
        elif (parsed := _parse(override)).is_sweep_override():
            if not parsed.is_discrete_sweep():
                raise InputError(f"{override} has no end. List its values, as in {key}=1,2,3.")
            values = itertools.islice(parsed.sweep_string_iterator(), MAX_JOBS + 1)
            choices.append([f"{key}={value}" for value in values])
        else:
            choices.append([override])
    jobs = [list(job) for job in itertools.islice(itertools.product(*choices), MAX_JOBS + 1)]
    if len(jobs) > MAX_JOBS:
        raise InputError(f"--multirun names more than {MAX_JOBS} stores. Sweep fewer values.")
    return jobs


def _config_folder() -> Path:
    package = Path(__file__).parents[1]
    in_wheel = package / "conf"
    return in_wheel if in_wheel.is_dir() else package.parent / "conf"


def _compose(overrides: list[str]) -> dict[str, Any]:
    callers_hydra = GlobalHydra.instance().hydra  # a notebook may have its own
    GlobalHydra.instance().clear()
    try:
        with initialize_config_dir(str(_config_folder()), version_base="1.3"):
            return OmegaConf.to_container(compose("config", overrides), resolve=True)  # type: ignore[return-value]
    except (HydraException, OmegaConfBaseException) as error:
        raise InputError(
            f"The overrides cannot be applied: {str(error).splitlines()[0]}. Write each as "
            "key=value, with a key from docs/configuration.md."
        ) from None
    finally:
        GlobalHydra.instance().hydra = callers_hydra


def _normalised(override: str) -> str:
    """Check an override's key, and spare the user Hydra's quoting and its ``+``."""
    key, equals, value = override.partition("=")
    key = key.lstrip("+")
    if not equals:
        raise InputError(f"{override!r} is not an override. Write key=value, as in pmus=8.")
    if key in GROUPS:
        options = sorted(path.stem for path in (_config_folder() / key).glob("*.yaml"))
        if value not in options:
            raise InputError(f"{key}={value} is unknown. Choose from {', '.join(options)}.")
        return f"{key}={value}"
    if key not in _keys(Settings) and not key.startswith("placements."):
        raise InputError(_unknown_key(key))
    if key in PATHS and value != "null" and not re.fullmatch(r"'.*'|\".*\"", value):
        value = QuotedString(value.replace("${", r"\${"), Quote.single).with_quotes()
    if _parse(f"{key}={value}").is_sweep_override():
        raise InputError(
            f"{override} gives several values. Write {key}=[{value}] for a list, or use "
            "`run --multirun` for one store per value."
        )
    return f"++{key}={value}"


def _parse(override: str) -> Any:
    depths = itertools.accumulate((c in "[({") - (c in "])}") for c in override)
    if max(depths, default=0) > MAX_NESTING:
        raise InputError(f"{override[:40]}… nests deeper than {MAX_NESTING}. Use a flat list.")
    try:
        return OverridesParser.create().parse_override(override)
    except HydraException:
        raise InputError(
            f"{override} cannot be read. Write key=value or key=[a,b], and put text that has "
            "special characters in quotes."
        ) from None


def _keys(schema: type[BaseModel], prefix: str = "") -> Iterator[str]:
    for name, field in schema.model_fields.items():
        yield prefix + name
        if isinstance(field.annotation, type) and issubclass(field.annotation, BaseModel):
            yield from _keys(field.annotation, f"{name}.")


def _unknown_key(key: str) -> str:
    keys = [*_keys(Settings), *GROUPS]
    near = [k for k in keys if k.endswith(f".{key}")] or difflib.get_close_matches(key, keys, 1)
    remedy = f"Did you mean {' or '.join(near)}?" if near else "`pmu-sweep run --help` lists them."
    return f"There is no setting {key!r}. {remedy}"


def _explain(error: ValidationError) -> str:
    first = error.errors()[0]
    if not first["loc"]:
        return f"{first['msg'].removeprefix('Value error, ')}."
    path = [str(part) for part in first["loc"]]
    if first["type"] == "extra_forbidden":
        return _unknown_key(".".join(path))
    is_nested = ".".join(path[:2]) in _keys(Settings) or path[0] == "placements"
    key = ".".join(path[:2]) if is_nested else path[0]
    # A setting that has several forms fails once for each of them.
    forms = [e["msg"] for e in error.errors() if e["input"] is first["input"]]
    wanted = " or ".join(dict.fromkeys(form.removeprefix("Input should be ") for form in forms))
    if first["msg"].startswith("Input should be "):
        return f"{key}: {first['input']!r} should be {wanted.replace('tuple', 'list')}."
    return f"{key}: {first['input']!r} does not fit. {wanted.replace('Tuple', 'The list')}."


def _plain(value: Any) -> Any:
    """Python's and NumPy's many ways to give a path, a number or a list, as YAML's one."""
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    if isinstance(value, list | tuple | range | set):
        return [_plain(item) for item in value]
    return value
