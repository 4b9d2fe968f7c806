from benchmarks.accuracy import ablations, presets, robustness
from benchmarks.common import print_page, results, run_module


def scribbles() -> None:
    run_module("scribbles", *map(results, ("brats-fitted", "brats", "ms", "stroke", "abscess")))


print_page(
    {
        "Glioma": presets.glioma,
        "Other lesions": presets.other_lesions,
        "Ablations": ablations.glioma,
        "Expected Dice": presets.expected_dice,
        "Scribbles": scribbles,
        "Other scanners": robustness.other_scanners,
        "Healthy and bilateral": robustness.hemispheres,
    }
)
