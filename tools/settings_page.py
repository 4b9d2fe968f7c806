"""Print docs/settings.md from the settings' one definition."""

import yaml
from pydantic import BaseModel

from liftseg_med.settings import schema, sections

INTRODUCTION = """\
# Settings

Settings are layered: the preset, then `--config FILE`, then each `--set KEY=VALUE`, whose value is
YAML. Dots reach into sections, as in `--set solver.lam=0.2`. Mappings merge, except
`truth_labels`, `channel_classes`, `regions` and `mmcv_weights`, which are replaced whole. An
unknown key is an error. With plain `snakemake`, give settings in `--config` or `--configfile`.

`make format` writes this page from `liftseg_med/settings/`. A preset may change any default."""

SECTIONS = {
    "Top level": schema.Settings,
    "`solver`": sections.Solver,
    "`rivals`": sections.Rivals,
    "`windows.NAME`": sections.Window,
    "`filters.CLASS`": sections.Filter,
    "`patients.ID`": sections.ForPatient,
}

print(INTRODUCTION)
for title, model in SECTIONS.items():
    print(f"\n## {title}\n\n| Setting | Default | Meaning |\n|---|---|---|")
    for name, field in model.model_fields.items():
        if not isinstance(field.default, BaseModel):
            value = (
                ""
                if field.is_required()
                else yaml.safe_dump([field.default], default_flow_style=True)
            )
            default = f"`{value.strip()[1:-1]}`" if value else "required"
            print(f"| `{name}` | {default} | {' '.join(field.description.split())} |")
