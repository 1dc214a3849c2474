"""Which lobe of the wavelet a run's picks follow, in words."""

_EXTREMA = {"positive": "peak", "negative": "trough"}


def followed_lobe(method: str, phase: str, wavelet: str, polarity: str) -> str:
    """A phrase that completes "picks follow", from the resolved `pick` settings."""
    event = phase.replace("-", " ")
    if method != "coherent":  # the single-trace methods time energy, which has no sign
        onset = "the onset of each trace's energy"
        return onset if phase == "onset" else f"the first {event} after {onset}"
    extremum = _EXTREMA.get(polarity, "lobe")
    remark = "" if polarity in _EXTREMA else ", whose sign may differ between gathers"
    if wavelet == "zero-phase":
        centre = f"the central {extremum} of a zero-phase wavelet{remark}"
        if phase in ("onset", extremum):
            return centre
        if remark and phase in _EXTREMA.values():
            return f"the {event} at or after {centre}"
        return f"the {event} after {centre}"
    lobe = f"the first lobe{remark}" if remark else f"the first, {polarity} lobe"
    if phase in ("onset", extremum):
        return f"the {phase} of {lobe}"
    if remark and phase in _EXTREMA.values():
        return f"the first {event} after the onset"
    return f"the {event} after {lobe}"
