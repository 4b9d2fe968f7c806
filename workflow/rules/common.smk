from pathlib import Path

from liftseg_med.cohort.bridge import JOB_COMMAND, Run
from liftseg_med.folder import BASELINES, COHORT_RESULTS, OUTPUTS

RUN = Run(config, workflow)
RUN.supervise()

# For `--software-deployment-method conda`. Jobs otherwise use the Python that runs Snakemake.
ENVIRONMENT = str(Path(str(workflow.current_basedir)).parent.parent / "environment.yml")


wildcard_constraints:
    patient="[^/]+",
    method="|".join(BASELINES),


def record(stage):
    return f"patients/{{patient}}/stages/{stage}.json"


def outputs(stage):
    return [f"patients/{{patient}}/{name}" for name in OUTPUTS[stage]]


def solver_records(wildcards):
    return [record(stage) for stage in RUN.task(wildcards.patient).inputs_of("score")]


def score_record(wildcards):
    """A page that is asked for alone is built from what is stored, whatever its age."""
    return [] if RUN.pages_only else [record("score")]


def all_records(stage):
    return lambda wildcards: [record(stage).format(patient=name) for name in RUN.plan.tasks]


def cohort_key(wildcards):
    return RUN.plan.key
