"""Running a cohort: planning, the jobs of the workflow, and the cohort's own results."""
