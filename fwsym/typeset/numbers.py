"""A measured number, with no more digits than its error leaves."""

import math

PLAIN_PLACES = range(-3, 8)  # decimal places that are written without a power of ten


def with_error(mean: float, stderr: float) -> str:
    """The error keeps two digits, and the mean ends at the same place.

    >>> with_error(1.62135, 0.0123), with_error(28214.2, 996), with_error(3.21e-9, 4.4e-10)
    ('1.621 ± 0.012', '28200 ± 1000', '(3.21 ± 0.44)e-09')
    """
    if not (stderr > 0 and math.isfinite(stderr) and math.isfinite(mean)):
        return f"{mean:.6g} ± {stderr:g}"
    places = 1 - int(f"{stderr:.1e}".partition("e")[2])
    if places in PLAIN_PLACES:
        return " ± ".join(f"{round(x, places):z.{max(places, 0)}f}" for x in (mean, stderr))
    power = math.floor(math.log10(max(abs(mean), stderr)))
    digits = max(min(places + power, 15), 0)
    return f"({mean / 10.0**power:z.{digits}f} ± {stderr / 10.0**power:.{digits}f})e{power:+03}"
