from benchmarks.common import print_page
from benchmarks.speed import patient, review_page, solver, sorting

print_page(
    {
        "One patient": patient.whole_process,
        "The review page": review_page.all_tables,
        "Sorting": sorting.heap,
        "The solver": solver.all_tables,
    }
)
