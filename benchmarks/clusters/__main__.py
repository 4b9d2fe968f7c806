from benchmarks.clusters import planning, running
from benchmarks.common import print_page

print_page({"Running": running.beside_segment, "Planning": planning.dry_runs})
