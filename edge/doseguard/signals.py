"""The signals that the guard offers to policies. A truth is +1, and a falsehood -1."""

SIGNALS = {
    "glucose": "mg/dL: the newest trusted reading, and ahead of it the flowpipe",
    "glucose_change": "mg/dL per 5 minutes, over the last 15",
    "lowest_glucose": "mg/dL that glucose stays above, 3 times in 4, from 45 min to 4 h ahead",
    "low_risk": "the chance, from 0 to 1, that this lowest glucose is below 70",
    "low_predicted": "the alert hypo_predicted would be on under this dose",
    "near_high": "the share of the next hours that glucose is expected to spend from 145 to 205",
    "time_low": "the share of the last days that glucose spent below 80",
    "sensitivity": "how many times as strong as the settings say insulin seems, from 1 up",
    "caution": "the profile's dial, from 0 to 1",
    "unexplained_iob": "U on board with this dose that no carbs, habit or high glucose explain",
    "judging_rate": "the rate is being judged, and not the bolus",
    "eventual_glucose": "mg/dL once all insulin and carbs on board, and this dose, have acted",
    "iob": "U on board before this dose, net of the schedule and of what announced carbs explain",
    "iob_change": "U per 5 minutes",
    "cob": "g of announced carbohydrate still to be absorbed",
    "isf": "mg/dL per U",
    "target": "mg/dL",
    "time_of_day": "hours since midnight, in the profile's time zone",
    "exercising": "the wearer has announced exercise, and its time is not up",
    "rate": "U/h under this dose",
    "bolus": "U in this dose, less what announced carbs explain",
    "scheduled_rate": "U/h",
    "asked_rate": "U/h that would be running if the guard changed nothing",
    "asked_glucose": "mg/dL: eventual glucose if that rate ran for two hours, with no bolus",
    "decreases": "the dose is below the running rate",
    "increases": "the dose is above the running rate, or has a bolus",
    "stops": "the dose is no insulin at all",
    "keeps": "the dose is the running rate, and not zero",
}

#: The signals that differ between candidate doses, and how more insulin moves each: 1 never
#: down, -1 never up, 0 either way. The flowpipe differs too, and never moves up.
DOSE_SIGNALS = {
    "lowest_glucose": -1,
    "low_risk": 1,
    "low_predicted": 1,
    "unexplained_iob": 1,
    "eventual_glucose": -1,
    "rate": 1,
    "bolus": 1,
    "increases": 1,
    "decreases": -1,
    "stops": -1,
    "keeps": 0,
}
