"""Write the phantoms that the trees learn from, beside real patients, into the folder given."""

import sys
from pathlib import Path

from liftseg_med import phantom

phantom.write_cohort(Path(sys.argv[1]), "abscess", range(50, 54), pixel_mm=2)
