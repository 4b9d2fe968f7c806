include: "workflow/Snakefile"


# An included file's rules are never the default, so the target is named again here.
rule default:
    default_target: True
    input:
        rules.all.input,
    localrule: True
