"""The built-in recipes, by their names."""

import numpy as np

from liftseg_med.lifting.recipes import diffusion, glioma
from liftseg_med.lifting.scan import Scan

_LIFTINGS = {
    "glioma": glioma.lift,
    "abscess": diffusion.lift_abscess,
    "stroke": lambda scan, _: diffusion.lift_stroke(scan),
}


def lift_by_recipe(scan: Scan, recipe: str, outline_lam: float) -> dict[str, np.ndarray]:
    """The feature maps by class. A class that the recipe does not find may have none."""
    return _LIFTINGS[recipe](scan, outline_lam)
