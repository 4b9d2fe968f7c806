from benchmarks.common import print_page, results, run_module
from benchmarks.speed import patient, solver


def review_page() -> None:
    run_module("review_speed", results("brats-fitted"))


print_page(
    {
        "One patient": patient.whole_process,
        "The review page": review_page,
        "The solver": solver.all_tables,
    }
)
