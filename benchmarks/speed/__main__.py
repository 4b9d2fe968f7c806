from benchmarks.common import print_page
from benchmarks.speed import patient, review_page, solver

print_page(
    {
        "One patient": patient.whole_process,
        "The review page": review_page.all_tables,
        "The solver": solver.all_tables,
    }
)
