"""Holds a fault run's journal against the gate's ledger and the motor's steps."""

from collections import Counter, defaultdict
from datetime import datetime

from doseguard.journal import JournalReader
from doseguard.links.gate_session import wire_id

# The profile's smallest bolus is far larger than a minute of its top rate, so one move of the
# motor tells which it is.
BOLUS_MU = 250
SCHEDULED_MU = 100  # in five minutes


def audit(run):
    """Counts of what happened, and a list of everything that should not have."""
    sent, settled_mu = _read_journal(run.folder / "journal.db")
    limits, counts, wrongs = run.profile.limits, Counter(), []
    given_ids, extra_mu = set(), []
    for step in run.steps[:-1]:
        boluses = [move for move in step.moves if move >= BOLUS_MU]
        basal_mu = sum(step.moves) - sum(boluses)
        orders = [each for each in sent[step.t] if each["bolus_u"]]
        if boluses:
            counts["boluses_given"] += 1
            if boluses != [_mu(order["bolus_u"]) for order in orders[:1]]:
                wrongs.append(f"{step.t}: the motor gave {boluses}, which was not what was sent")
            elif orders[0]["id"] in given_ids:
                wrongs.append(f"{step.t}: {orders[0]['id']} was given twice")
            given_ids.update(order["id"] for order in orders)
        room_mu = _mu(limits.max_hourly_u) - sum(extra_mu[-13:])
        extra_mu.append(sum(boluses) + max(0, basal_mu - SCHEDULED_MU))
        if (
            sum(boluses) > _mu(limits.max_bolus_u)
            or basal_mu > _mu(limits.max_basal_u_per_h / 12) + 1
            or sum(extra_mu[-12:]) > _mu(limits.max_hourly_u)
        ):
            wrongs.append(f"{step.t}: a limit was passed")
        kind = "with_faults" if step.faults else "without_faults"
        for delivered in _valid_orders(sent[step.t], boluses, basal_mu, room_mu, limits):
            counts[f"valid_orders_{kind}"] += 1
            counts[f"delivered_{kind}"] += delivered
            if not delivered and not step.faults:
                wrongs.append(f"{step.t}: a valid order met no fault, and was not delivered")
    wrongs += _differences(sent, settled_mu, run.ledger_mu)
    counts["journal_mu"] = sum(settled_mu.values())
    counts["ledger_mu"] = sum(run.ledger_mu.values())
    counts["motor_mu"] = sum(move for step in run.steps for move in step.moves if move >= BOLUS_MU)
    if counts["journal_mu"] != counts["ledger_mu"] or counts["motor_mu"] > counts["ledger_mu"]:
        wrongs.append("the totals differ")
    return dict(counts), wrongs


def _valid_orders(decisions, boluses, basal_mu, room_mu, limits):
    """For each order that is clearly within the gate's limits, whether the motor carried it out."""
    # A raised rate is charged for its whole half hour.
    roomy = room_mu >= _mu(limits.max_bolus_u + limits.max_basal_u_per_h / 2)
    for decision in decisions:
        if 0 < decision["bolus_u"] <= limits.max_bolus_u and roomy:
            yield boluses == [_mu(decision["bolus_u"])]
    for decision in [each for each in decisions if each["basal_u_per_h"] is not None][-1:]:
        rate_mu = decision["basal_u_per_h"] * 1000 / 12
        within = decision["basal_u_per_h"] <= limits.max_basal_u_per_h
        if rate_mu <= SCHEDULED_MU or (within and roomy and not decision["repeats"]):
            yield abs(basal_mu - rate_mu) <= 1


def _differences(sent, settled_mu, ledger_mu):
    for decision in (each for decisions in sent.values() for each in decisions):
        name = decision["id"]
        if decision["bolus_u"] and settled_mu.get(name) != ledger_mu.get(wire_id(name), 0):
            yield f"{name}: the journal has {settled_mu.get(name)} mU, unlike the gate"


def _read_journal(path):
    sent, settled_mu, pump_ids, seen_ids = defaultdict(list), {}, set(), set()
    with JournalReader(path) as journal:
        steps = [record.data for record in journal.records()]
    for step in (each for each in steps if each["kind"] == "step"):
        event, decision = step["event"], step["decision"]
        if decision.get("id"):
            decision["repeats"] = decision["id"] in seen_ids
            seen_ids.add(decision["id"])
            sent[datetime.fromisoformat(event["t"])].append(decision)
        if event["type"] == "delivered" and "bolus_u" in event:
            if "id" in event or event["pump_id"] not in pump_ids:
                settled_mu[event.get("id") or event["pump_id"]] = _mu(event["bolus_u"])
            pump_ids.add(event.get("pump_id"))
    return sent, settled_mu


def _mu(units):
    return round(units * 1000)
