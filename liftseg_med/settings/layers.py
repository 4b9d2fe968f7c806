"""Settings in layers: the preset, then a config file, then single assignments."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import yaml
from pydantic import ValidationError

from liftseg_med.errors import UsageError, suggestion
from liftseg_med.io.files import read_user_text
from liftseg_med.settings.schema import Settings

Layer = dict[Any, Any]

# Merging two label mappings would score by one that nobody wrote.
REPLACED_WHOLE = ("truth_labels", "channel_classes", "regions", "mmcv_weights")


def bundled(name: str) -> Path:
    """The `workflow` or `config` folder: inside the package in a wheel, beside it in a checkout."""
    package = Path(__file__).parent.parent
    inside = package / "bundled" / name
    return inside if inside.is_dir() else package.parent / name


def load_settings(
    preset: str | None, config: Path | None = None, assignments: Sequence[str] = ()
) -> Settings:
    layers = [read_layer(config)] if config else []
    return resolve(preset, [*layers, *map(parse_assignment, assignments)])


def resolve(preset: str | None, layers: Sequence[Layer]) -> Settings:
    """Without a preset, the layers must be complete, as an output folder's settings.yaml is."""
    merged = read_layer(_preset_path(preset)) if preset else {}
    for layer in layers:
        merged = _merge(merged, _nested(layer))
    if not preset and "channels" not in merged:
        raise UsageError(f"Choose a preset: {', '.join(_presets())}, or the path of your own.")
    try:
        return Settings.model_validate(merged)
    except ValidationError as error:
        raise UsageError("\n".join(dict.fromkeys(map(_explain, error.errors())))) from None


def read_layer(path: Path) -> Layer:
    layer = _parse(read_user_text(path), str(path))
    if not isinstance(layer, dict | None):
        raise UsageError(f"{path} holds no settings. Write one a line, as in 'registration: auto'.")
    return _nested(layer or {})


def parse_assignment(assignment: str) -> Layer:
    key, equals, value = assignment.partition("=")
    if not equals or not key.strip():
        raise UsageError(f"--set {assignment}: write KEY=VALUE, as in solver.lam=0.2.")
    return _nested({key.strip(): _parse(value, f"--set {assignment}")})


def dump(settings: Settings) -> str:
    return yaml.safe_dump(settings.model_dump(mode="json"), sort_keys=False, allow_unicode=True)


def _presets() -> dict[str, Path]:
    return {path.stem: path for path in sorted((bundled("config") / "presets").glob("*.yaml"))}


def _preset_path(preset: str) -> Path:
    presets = _presets()
    if preset not in presets and not Path(preset).is_file():
        raise UsageError(
            f"'{preset}' is neither a preset nor a file. {suggestion(preset, presets)}"
        )
    return presets.get(preset, Path(preset))


class _Loader(yaml.SafeLoader):
    """Keeps keys as typed, so that patient 007 is not 7, and refuses a key given twice."""

    def construct_mapping(self, node: Any, deep: bool = False) -> Layer:
        keys = [key.value for key, _ in node.value]
        for key, _ in node.value:
            if not isinstance(key.value, str) or keys.count(key.value) > 1:
                problem = f"the key {key.value!r} is given twice, or is not a plain word"
                raise yaml.MarkedYAMLError(problem=problem, problem_mark=key.start_mark)
        self.flatten_mapping(node)
        return {key.value: self.construct_object(value, deep=True) for key, value in node.value}


def _parse(text: str, origin: str) -> Any:
    try:
        return yaml.load(text.replace("\xa0", " ").expandtabs(2), _Loader)
    except (yaml.YAMLError, ValueError) as error:
        mark = getattr(error, "problem_mark", None)
        where = f", line {mark.line + 1}" if mark else ""
        cause = getattr(error, "problem", None) or error
        raise UsageError(f"{origin}{where} is not valid YAML: {cause}. Correct it.") from None


def _nested(layer: Layer) -> Layer:
    """Turn {'solver.lam': 1} into {'solver': {'lam': 1}}. A patient's id may hold dots."""
    nested: Layer = {}
    for key, value in layer.items():
        if of_patient := re.fullmatch(r"(patients)\.(.+?)\.(windows(?:\..*)?)", str(key)):
            path = [of_patient[1], of_patient[2], *of_patient[3].split(".")]
        else:
            path = str(key).split(".")
        for part in reversed(path):
            value = {part: value}
        nested = _merge(nested, value)
    return nested


def _merge(base: Layer, over: Layer) -> Layer:
    merged = dict(base)
    for key, value in over.items():
        both = isinstance(value, dict) and isinstance(base.get(key), dict)
        merged[key] = _merge(base[key], value) if both and key not in REPLACED_WHOLE else value
    return merged


def _explain(error: Any) -> str:
    # pydantic also names the branches of a union, such as dict[...], which mean nothing to users.
    place = ".".join(str(p) for p in error["loc"] if p != "str" and "[" not in str(p))
    message = error["msg"].removeprefix("Value error, ")
    if error["type"] == "missing":
        message = "it is missing. Add it"
    elif error["type"] != "value_error":
        message += f", not {error['input']!r}"
    return f"Settings{f', {place}' if place else ''}: {message}{'' if message[-1] in '.?' else '.'}"
