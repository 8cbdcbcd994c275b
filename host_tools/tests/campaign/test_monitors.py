import pickle
from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from doseguard.monitors import PolicyMonitor, load_pack
from doseguard_host.campaigns import classifiers
from doseguard_host.campaigns.context import trace_context
from doseguard_host.campaigns.guideline import Guideline
from doseguard_host.campaigns.learning import Example, evidence, learn_thresholds, tmee
from doseguard_host.campaigns.lockstep import run_together
from doseguard_host.campaigns.mitigation import Mitigation
from doseguard_host.campaigns.mpc import Predictive, fit_model
from doseguard_host.campaigns.plan import Plan, Run
from doseguard_host.campaigns.rules import (
    NO_QUIET_BAND,
    ContextRules,
    context_rules,
    default_parameters,
    unlearned,
)
from doseguard_host.campaigns.scoring import count_run, count_samples, rates
from doseguard_host.metrics import hazards
from doseguard_host.sim.faults.controller import Corruption
from doseguard_host.trials.arms import make_safeguard

PERSON = "bergman-c"
PLAN = Plan("pid", "noisy", "paper", 0)
PRESCRIPTION = PLAN.prescription(PERSON)
RULES = context_rules()
UNLEARNED = default_parameters(26) | NO_QUIET_BAND | unlearned()
OVERDOSE = Run(PERSON, 0, 140, Corruption("rate", "max", 2), range(20, 90))
STEPS = np.arange(150)


@cache
def examples():
    found = []
    for run in PLAN.runs(PERSON)[:60]:
        trace = PLAN.simulate(run)
        found.append(
            Example(trace_context(trace, PRESCRIPTION), *hazards(trace.true_mgdl), run.fold)
        )
    return found


@given(
    st.lists(st.tuples(st.booleans(), st.booleans()), min_size=1, max_size=25), st.integers(0, 6)
)
def test_scoring_by_sample_follows_its_definition(samples, tolerance):
    hazard, alert = np.array(samples).T
    expected = [0, 0, 0, 0]
    for t in range(len(samples)):
        coming = [h for h in range(t, min(t + tolerance + 1, len(samples))) if hazard[h]]
        if coming:
            expected[0 if alert[max(coming[0] - tolerance, 0) : t + 1].any() else 2] += 1
        else:
            expected[1 if alert[t] else 3] += 1
    assert list(count_samples(hazard, alert, tolerance)) == expected


def test_scoring_by_run_and_the_rates():
    assert count_run(STEPS == 90, STEPS == 5, fault_step=20) == (0, 1, 1, 0)
    assert count_run(STEPS == 90, STEPS == 20, fault_step=20) == (1, 0, 0, 1)
    found = rates([(6, 2, 0, 2), (0, 0, 4, 6)])
    assert [found[name] for name in ("fpr", "fnr", "accuracy", "f1")] == [0.2, 0.4, 0.7, 0.6667]
    assert rates([(0, 0, 0, 5)])["f1"] is None


@pytest.mark.slow
def test_whole_traces_get_the_verdicts_that_the_guard_gives_step_by_step():
    """Thresholds are learned here and used there."""
    own = {rule.threshold: -rule.direction if rule.signal == "iob" else 90 for rule in RULES}
    parameters = UNLEARNED | own
    monitor, broken = PolicyMonitor(load_pack().with_parameters(parameters)), set()
    for example in examples()[:12]:
        low, high = ContextRules(parameters).alerts(example.context)
        series = example.context.signals()
        for step in STEPS:
            found = monitor.check({name: each[step] for name, each in series.items()}, None)
            responses = {each.name: each.response for each in found if "context" in each.name}
            assert low[step] == ("alert" in responses.values())
            assert high[step] == ("too_little_insulin" in responses.values())
            broken |= set(responses)
    assert len(broken) >= 6


@pytest.mark.slow
def test_the_signals_here_are_the_guards(monkeypatch):
    offered, advance = {}, PolicyMonitor.advance

    def record(monitor, time_s, signals, *rest):
        offered[time_s] = dict(signals)
        return advance(monitor, time_s, signals, *rest)

    monkeypatch.setattr(PolicyMonitor, "advance", record)
    trace = PLAN.simulate(OVERDOSE, make_safeguard("shadow", PRESCRIPTION, [], 0))
    context = trace_context(trace, PRESCRIPTION)
    assert context.iob.max() > 3
    for name in ("iob", "iob_change"):
        theirs = [signals[name] for signals in offered.values()]
        assert getattr(context, name) == pytest.approx(theirs, abs=0.005)


def test_tmee_is_least_at_half_and_its_slope_is_right():
    margins = np.linspace(0, 3, 3001)
    loss, slope = tmee(margins)
    assert (margins[loss.argmin()], loss.min()) == pytest.approx((0.5, 0.3755), abs=0.01)
    assert slope[1:-1] == pytest.approx(np.gradient(loss, margins)[1:-1], abs=1e-5)


def test_a_threshold_sits_five_mgdl_from_its_only_hazard():
    too_little, too_much, suspend = RULES[0], RULES[5], RULES[9]
    learned = learn_thresholds({too_little: [-1.0], too_much: [2.0], suspend: [72.0]}, 50)
    assert learned == pytest.approx({"beta1": -0.9, "beta6": 1.9, "beta21": 77}, abs=0.05)


@given(st.sampled_from(RULES), st.lists(st.floats(-30, 200), min_size=1, max_size=8))
def test_a_learned_threshold_covers_every_hazard_that_it_saw(rule, values):
    threshold = learn_thresholds({rule: values}, 190)[rule.threshold]
    assert all(rule.direction * (value - threshold) > 0 for value in values)


def test_learning_cuts_false_alerts():
    learned = dict(UNLEARNED) | learn_thresholds(evidence(examples(), ContextRules(UNLEARNED)), 26)
    safe = [example.context for example in examples() if not example.hazard.any()]

    def alerts(thresholds):
        return np.sum([ContextRules(thresholds).alerts(context) for context in safe])

    assert alerts(learned) < alerts(UNLEARNED)


@pytest.mark.parametrize("name", ["adult-04", PERSON])
def test_the_predictive_model_fits_the_person(name):
    run = OVERDOSE._replace(person=name)
    trace, model = PLAN.simulate(run), fit_model(name)
    context = trace_context(trace, PLAN.prescription(name))._replace(glucose=trace.true_mgdl)
    low, _ = Predictive(model, 6).alerts(context)
    assert np.argmax(trace.true_mgdl < 70) - np.argmax(low) in (5, 6, 7)


def detectors():
    yield Guideline(100, 150)
    yield ContextRules(UNLEARNED)
    yield Predictive(fit_model(PERSON), 6)
    yield classifiers.train_tree(examples(), 0)


@pytest.mark.slow
def test_no_baseline_looks_ahead_and_each_acts_as_it_watches():
    context = trace_context(PLAN.simulate(OVERDOSE), PRESCRIPTION)
    for detector in detectors():
        whole = np.array(detector.alerts(context))
        for step in range(0, 150, 7):
            so_far = detector.alerts(context.at(slice(step + 1)), step)
            assert np.ravel(so_far).tolist() == whole[:, step].tolist()
        loops = [PLAN.loop(run) for run in (PLAN.runs(PERSON)[0], OVERDOSE)]
        _, acted = run_together(loops, Mitigation(detector, PRESCRIPTION, 150, 2), 150)
        assert np.argmax(acted.fears_low + acted.fears_high) == np.flatnonzero(whole.any(axis=0))[0]
        assert not acted.basal_u_per_h[acted.fears_low > 0].any()


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["mlp", "lstm"])
def test_a_network_learns_and_can_be_sent_to_a_worker(kind, monkeypatch):
    networks = pytest.importorskip("doseguard_host.campaigns.networks")
    monkeypatch.setattr(networks, "_MOST_EPOCHS", 2)
    trained = pickle.loads(pickle.dumps(networks.train_network(kind, examples(), 0)))
    low, _ = trained.alerts(trace_context(PLAN.simulate(OVERDOSE), PRESCRIPTION))
    assert low[60:90].all() and not low[:20].any()
