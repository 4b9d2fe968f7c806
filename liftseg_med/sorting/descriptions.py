"""What a series' description says that it is.

That is free text in any language, and is often left over from the protocol that the series was
copied from. So it counts only where the parameters are missing, or fit several things.
"""

import re

from liftseg_med.sorting.series import Series

PATTERNS = {
    "localizer": r"locali[sz]|scout|survey|smartbrain|calib|\bloc\b|\basset cal",
    "projection": r"\bm(in|n)?ip\b",
    "subtraction": r"\bsub\b(?! \w)|subtra",
    "map": r"\be ?adc\b|exponential|\b(exp|(col ?)?fa(?! ?\d)|r?cb[vf]|mtt|ttp)\b|anisotrop",
    "angiogram": r"\btof\b|\bmr[av]\b",
    "double inversion recovery": r"\bdir\b",
    "reformat": r"\b(mpr|reformat\w*|rfmt|recon)\b",
    "adc": r"\bd?adc\b|apparent|\bcda\b",
    "dwi": r"dwi|diff|difu|dyfuz|trace|\bb ?1000\b",
    "t1": r"t1|mp ?rage|bravo|spgr",
    "flair": r"flair|dark ?fluid|da fl",
    "t2": r"t2(?! ?(\*|star))",
    "without agent": r"\b(pre|prae|nativ\w*|sans|ohne|sin|senza|bez|wo|w o|non|no|without)\b",
    "with agent": r"\+ ?[ckg]|\bc ?\+|\b(post\w*|gd|gad\w*|km|cm|ce|mdc|iv|[ck]ontrast\w*)\b",
}


def called(series: Series, *names: str) -> str | None:
    """The first of these that its description fits."""
    words = re.sub(r"[^\w+*]+|_", " ", series.description.casefold())
    return next((name for name in names if re.search(PATTERNS[name], words)), None)
