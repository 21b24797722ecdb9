"""Say in words why an event has its cause, and how sure that is."""

from collections.abc import Mapping
from typing import Any

from rimewatch.models.drift import Shift

BASES = {
    ("icing", "deficit"): ("Power fell below expected in frost, with no sign of a cap or a fault.", "medium"),
    ("icing", "faded"): ("Power faded in frost, and then the turbine stopped.", "medium"),
    ("icing", "vote"): ("The chosen ice detectors agreed, in frost.", "medium"),
    ("icing", "status"): ("The turbine stopped with an icing or blade-heating status.", "high"),
    ("icing", "sensor"): ("The turbine stopped in frost, with an ice sensor in alarm.", "high"),
    ("icing", "anemometer"): ("The turbine stopped in frost, and its anemometer read far too low.", "medium"),
    ("icing", "pitch"): (
        "The turbine stopped in frost, after holding rated power on too little pitch.",
        "medium",
    ),
    ("icing", "neighbours"): ("The turbine stopped in frost while its neighbours were icing up.", "low"),
    ("downtime", "status"): ("The turbine stood in wind with a fault or maintenance status.", "high"),
    ("downtime", "sudden"): (
        "The turbine stood in wind, with no loss of power or sign of ice before.",
        "high",
    ),
    ("curtailment", "limited"): ("A set-point or a curtailment status held power below expected.", "high"),
    ("curtailment", "flat"): ("Power kept level below expected, whatever the wind did.", "medium"),
    ("curtailment", "pitched"): ("The blades were pitched out while power was below expected.", "low"),
}
_MORE_SURE = {"low": "medium", "medium": "high", "high": "high"}


def of_shift(shift: Shift) -> dict[str, Any]:
    """Describe a lasting fall in output."""
    against = "its long-term reference" + (" and the other turbines" if shift.has_peers else "")
    words = f"Output has been {100 * shift.fall:.1f} % below {against}. "
    rise = f"{100 * shift.anemometer_rise:+.1f} ± {100 * shift.anemometer_std:.1f} % in terms of power"
    if shift.anemometer_rise != shift.anemometer_rise:
        return {
            "evidence": words + "No other wind reading can tell if the anemometer or the power moved.",
            "confidence": "low",
        }
    if shift.anemometer_share:
        words += (
            f"Its anemometer rose against the neighbours' ({rise}), and that part is not counted as loss."
        )
        return {"evidence": words, "confidence": "low", "likely_reason": "anemometer drift"}
    if shift.anemometer_explains:
        words += f"Its anemometer rose against the neighbours' ({rise}), so the loss may not be real."
        return {"evidence": words, "confidence": "low", "likely_reason": "anemometer drift"}
    sure = shift.fall - shift.anemometer_rise > 2 * shift.anemometer_std
    words += f"The power moved, not the anemometer, whose change against the neighbours' is {rise}."
    return {"evidence": words, "confidence": "high" if sure else "medium"}


def completed(event: Mapping[str, Any], icing_below_c: float) -> dict[str, str]:
    """Add what the whole event showed to what decided it, and adjust the confidence."""
    words, confidence, cause = [event["evidence"]], event["confidence"], event["cause"]
    hours = event["running_h"] + event["stopped_h"]
    coldest_c = event["min_temperature_c"]
    shared = event["shared_h"] > hours / 3
    if cause == "icing":
        if coldest_c is not None:
            words.append(f"It was down to {coldest_c:.1f} °C.")
        if event["ice_alarm_h"] is not None:
            words.append(
                f"An ice sensor alarmed for {event['ice_alarm_h']:.1f} h."
                if event["ice_alarm_h"]
                else "The ice sensor did not alarm."
            )
        if shared or event["ice_alarm_h"]:
            confidence = _MORE_SURE[confidence]
        elif event["loss_low_kwh"] <= 0 and confidence == "medium":
            confidence = "low"
    elif cause == "curtailment" and shared:
        confidence = _MORE_SURE[confidence]
    elif (
        cause == "downtime"
        and words[0] == BASES[cause, "sudden"][0]
        and not (coldest_c or 0) >= icing_below_c
    ):
        words.append("It may have been cold enough for ice, which only a status log could rule out.")
        confidence = "medium"
    if shared and cause != "underperformance":
        words.append(f"Other turbines had the same for {event['shared_h']:.1f} of its {hours:.1f} h.")
    if event["borrowed_wind_h"] and cause != "underperformance":
        words.append(f"For {event['borrowed_wind_h']:.1f} h the wind was taken from neighbours or a mast.")
    if event["unpriced_h"]:
        words.append(f"For {event['unpriced_h']:.1f} h power or wind is unknown, and no loss is counted.")
    return {"evidence": " ".join(words), "confidence": confidence}
