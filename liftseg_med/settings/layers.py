"""Settings in layers: the preset, then a config file, then single assignments."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import yaml
from pydantic import ValidationError
from pydantic_core import ErrorDetails

from liftseg_med.errors import UsageError, suggestion
from liftseg_med.installation import bundled_folder
from liftseg_med.io.files import read_user_text
from liftseg_med.settings.model_description import is_model_file, read_description
from liftseg_med.settings.recipes import RECIPES
from liftseg_med.settings.schema import Settings

# Some settings as a user wrote them, not yet checked. Keys may hold dots, as in solver.lam.
Layer = Mapping[Any, Any]

# Merging two label mappings would score by one that nobody wrote.
REPLACED_WHOLE = (
    "truth_labels",
    "default_truth_labels",
    "segment_names",
    "channel_classes",
    "regions",
    "mmcv_weights",
)


def load_settings(
    preset: str | None, config: Path | None = None, assignments: Sequence[str] = ()
) -> Settings:
    """The settings that the options --preset, --config and --set give."""
    return resolve(preset, layers_of(config, assignments))


def layers_of(config: Path | None, assignments: Sequence[str]) -> list[Layer]:
    """Those of the options --config and --set."""
    layers = [read_layer(config)] if config else []
    return layers + [_parse_assignment(assignment) for assignment in assignments]


def resolve(preset: str | None, layers: Sequence[Layer]) -> Settings:
    """Lay each layer over the preset and those before it, and check the result.

    The preset is a built-in one's name, or the path of a YAML file or a model. Without one the
    layers must be complete, as an output folder's settings.yaml is.

    Raises:
        UsageError: With a line for each setting that is wrong.
    """
    merged = _read_preset(preset) if preset else {}
    for layer in layers:
        merged = _merge(merged, _expand_dots(layer))
    if not preset and "channels" not in merged:
        raise UsageError(f"Choose a preset: {', '.join(_presets())}, or the path of your own.")
    if merged.get("fit") is not None:
        merged = _for_fitting(merged)
    elif isinstance(merged.get("model"), str) and merged["model"] not in _presets():
        merged = {**merged, "model": str(Path(merged["model"]).absolute())}  # jobs run elsewhere
    try:
        return Settings.model_validate(merged)
    except ValidationError as error:
        lines = [_explain(details) for details in error.errors()]
        raise UsageError("\n".join(dict.fromkeys(lines))) from None


def read_layer(path: Path) -> Layer:
    """The settings in a YAML file, which may be empty."""
    layer = _parse_yaml(read_user_text(path), str(path))
    if not isinstance(layer, dict | None):
        raise UsageError(f"{path} holds no settings. Write one a line, as in 'registration: auto'.")
    return _expand_dots(layer or {})


def _parse_assignment(assignment: str) -> Layer:
    """The setting in a text such as solver.lam=0.2, whose value is YAML."""
    key, equals, value = assignment.partition("=")
    if not equals or not key.strip():
        raise UsageError(f"--set {assignment}: write KEY=VALUE, as in solver.lam=0.2.")
    return _expand_dots({key.strip(): _parse_yaml(value, f"--set {assignment}")})


def to_yaml(settings: Settings) -> str:
    return yaml.safe_dump(settings.model_dump(mode="json"), sort_keys=False, allow_unicode=True)


def model_path(model: str) -> Path:
    """The file that the setting `model` names."""
    return _presets().get(model, Path(model))


def _read_preset(preset: str) -> Layer:
    presets = _presets()
    path = presets.get(preset, Path(preset))
    if not path.is_file():
        hint = suggestion(preset, presets)
        raise UsageError(f"'{preset}' is neither a preset nor a file. {hint}")
    if not is_model_file(path):
        return read_layer(path)
    own = read_description(path).preset.model_dump(mode="json")
    return own | {"lifting": "fitted", "model": preset}


def _for_fitting(layer: Layer) -> Layer:
    """A fit replaces the preset's lifting, and learns from its recipe if that has what it needs."""
    fit = {} if layer["fit"] in (True, "true") else layer["fit"]  # Snakemake leaves it as text
    if isinstance(fit, dict) and "recipe" not in fit:
        name = layer.get("lifting")
        if layer.get("model"):
            name = read_description(model_path(str(layer["model"]))).recipe
        recipe = RECIPES.get(str(name))
        has_channels = recipe and _holds(layer, "channels", recipe.channels)
        if recipe and has_channels and _holds(layer, "classes", recipe.classes):
            fit = {**fit, "recipe": name}
    of_other_liftings: Layer = {"model": None, "channel_classes": {}, "filters": {}}
    return {**layer, **of_other_liftings, "lifting": "fitted", "fit": fit}


def _holds(layer: Layer, key: str, names: list[str]) -> bool:
    given = layer.get(key)
    return isinstance(given, list) and all(name in given for name in names)


def _presets() -> dict[str, Path]:
    folder = bundled_folder("config") / "presets"
    paths = [*folder.glob("*.yaml"), *folder.glob("*.liftseg")]
    return {path.stem: path for path in sorted(paths, key=lambda path: path.stem)}


class _KeysAsTypedLoader(yaml.SafeLoader):
    """Keeps keys as typed, so that patient 007 is not 7, and refuses a key given twice."""

    def construct_mapping(self, node: Any, deep: bool = False) -> dict[Any, Any]:
        keys = [key.value for key, _ in node.value]
        for key, _ in node.value:
            if not isinstance(key.value, str) or keys.count(key.value) > 1:
                problem = f"the key {key.value!r} is given twice, or is not a plain word"
                raise yaml.MarkedYAMLError(problem=problem, problem_mark=key.start_mark)
        self.flatten_mapping(node)
        return {key.value: self.construct_object(value, deep=True) for key, value in node.value}


def _parse_yaml(text: str, origin: str) -> Any:
    """`origin` says in an error where the text came from."""
    # Text from a word processor or a web page has spaces and tabs that YAML forbids.
    plain = text.replace("\xa0", " ").expandtabs(2)
    try:
        return yaml.load(plain, _KeysAsTypedLoader)
    except (yaml.YAMLError, ValueError) as error:
        mark = getattr(error, "problem_mark", None)
        line = f", line {mark.line + 1}" if mark else ""
        cause = getattr(error, "problem", None) or error
        raise UsageError(f"{origin}{line} is not valid YAML: {cause}. Correct it.") from None


def _expand_dots(layer: Layer) -> Layer:
    """Turn {'solver.lam': 1} into {'solver': {'lam': 1}}."""
    expanded: Layer = {}
    for key, value in layer.items():
        for part in reversed(_split_key(str(key))):
            value = {part: value}
        expanded = _merge(expanded, value)
    return expanded


def _split_key(key: str) -> list[str]:
    """Split at the dots, except those within a patient's id."""
    match = re.fullmatch(r"patients\.(?P<id>.+?)\.(?P<rest>windows(?:\..*)?)", key)
    if match:
        return ["patients", match["id"], *match["rest"].split(".")]
    return key.split(".")


def _merge(base: Layer, over: Layer) -> Layer:
    merged = dict(base)
    for key, value in over.items():
        both_mappings = isinstance(value, dict) and isinstance(base.get(key), dict)
        if both_mappings and key == "method_labels":
            value = base[key] | value
        elif both_mappings and key not in REPLACED_WHOLE:
            value = _merge(base[key], value)
        merged[key] = value
    return merged


def _explain(error: ErrorDetails) -> str:
    """One of pydantic's complaints, as a sentence for users."""
    # pydantic also names the branches of a union, such as dict[...], which mean nothing to users.
    keys = [str(part) for part in error["loc"] if part != "str" and "[" not in str(part)]
    place = f"Settings, {'.'.join(keys)}" if keys else "Settings"

    message = error["msg"].removeprefix("Value error, ")
    if error["type"] == "missing":
        message = "it is missing. Add it"
    elif error["type"] != "value_error":
        message += f", not {error['input']!r}"
    if not message.endswith((".", "?")):
        message += "."
    return f"{place}: {message}"
