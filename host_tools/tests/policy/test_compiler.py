import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from doseguard.monitors import PolicyMonitor, StlMonitor
from doseguard_host.policy import (
    compile_pack,
    compile_source,
    compile_sources,
    library_sources,
    to_xml,
)
from edge.tests.monitors.support import random_formula, random_trace, text_of
from host_tools.tests.policy.support import TACHYCARDIA, automaton_xml

seeds = st.integers(0, 2**32).map(random.Random)
LOOP = [("Final", "a", "x < 1", "", "Final")]
XML = automaton_xml(["Final"], LOOP)


def codes(text):
    return [diagnostic.code for diagnostic in compile_source(text).diagnostics]


@pytest.mark.parametrize(
    ("text", "same_as"),
    [
        ("a > 0 or b > 0 and c > 0 implies d > 0", "(a > 0 or (b > 0 and c > 0)) implies d > 0"),
        ("a implies b implies c", "a > 0 implies (b > 0 implies c > 0)"),
        (
            "always a > 0 and not b > 0 until c > 0",
            "(always (a > 0)) and ((not (b > 0)) until (c > 0))",
        ),
        ("70 < x <= 180", "x > 70 and 180 >= x"),
        ("(x + 1) * 2 > y - 3 / 4", "((x + 1) * 2) > (y - (3 / 4))"),
        ("ALWAYS[0:10] (x ≥ −1 && !y) # why", "always[0, 10] (x >= -1 and not y > 0);"),
        ("once[30 min, 2h] x", "once[30, 120] x"),
        ("once[5, inf) x", "once[5, ∞] x"),
        ("x > 5 mmol/L", "x > 90.08 mg/dL"),
    ],
)
def test_spellings_that_mean_the_same(text, same_as):
    first, second = (compile_pack(source).policies[0].formula for source in (text, same_as))
    assert first == second


@pytest.mark.parametrize(
    "text",
    [
        TACHYCARDIA.lower(),
        TACHYCARDIA.upper(),
        TACHYCARDIA.replace("end if;", "endif ;"),
        TACHYCARDIA.replace("TIME = 0", "time==0"),
        TACHYCARDIA.replace("safe;", "safe"),
        TACHYCARDIA.replace("else return safe;", ""),
        "\ufeff" + TACHYCARDIA.replace(" ", "\r\n"),
        "\n".join(
            f"{n}. {line}"
            for n, line in enumerate(TACHYCARDIA.replace(" then", " then\n").split("\n"), 1)
        ),
    ],
)
def test_vsmon_as_its_paper_writes_it(text):
    assert compile_pack(text).policies == compile_pack(TACHYCARDIA).policies


@pytest.mark.parametrize(
    ("marked", "message", "suggestion"),
    [
        ("§alwys[0,10] (x > 70)", "not an operator", "'always'"),
        ("§G[0,10] (x > 70)", "not an operator", "'always'"),
        ("§alwys x > 70", "an operator", "'always'"),
        ("always (x > 70§", "expected ')'", "line 1, column 8"),
        ("x > 70\n  §adn y > 2", "expected an operator", "'and'"),
        ("always[0, 10 §mni] x", "expected ']'", "'min'"),
        ("always§[10, 5] x", "ends before", "swap"),
        ("always§[1, 2 h] x", "unit", "both bounds"),
        ("always[§-1, 2] x", "negative", "historically"),
        ("param wait = 5\nalways[0, §wiat] x", "not a parameter", "'wait'"),
        ("always (x > 3§,9)", "expected ')'", "decimals"),
        ("x > §", "expected a signal", "glucose > 70"),
        ("always §(x + 1)", "not a condition", "compare"),
        ("§(x > 1) + 2 > 0", "not a number", "join"),
        ("x > 1 @ §99", "confidence", "99%"),
        ("x §$ 1", "unexpected character", "remove"),
        ("§x / (2 - 2) > 1", "division by zero", "correct"),
        ("param §a = b\nparam b = a\nx > a", "defined by itself", "correct"),
        ("param §a = 1 in [2, 3]\nx > a", "outside its range", "correct"),
        ("param a = 1\nparam §a = 2\nx > a", "declared twice", "line 1"),
        ("§polcy p { require: x }", "declaration", "'policy'"),
        ("policy p { §sevrity: info }", "a field", "'severity'"),
        ("policy p { response: §too_much require: x }", "a response", "'too_much_insulin'"),
        ("policy §p { priority: 3 }", "requires nothing", "require:"),
        ("policy p { priority: §1.5 require: x }", "a priority", "whole number"),
        ('policy p { message: §"{glucse}" require: x }', "has no value", "{glucose}"),
        ('policy p { message: §"open\n}', "closing quote", '"'),
        ("signal §s: a < 2, b < 1, c\nx", "must rise", "write bands"),
        ("signal §s: a, b < 1, c\nx", "upper limit", "write them"),
        ("signal §s: a / b\nx", "pair", "write bands"),
        ("§# nothing", "0 policies", "looks like"),
        (TACHYCARDIA.replace("(HR", "(§HRR", 1), "unknown signal", "'HR'"),
        (TACHYCARDIA.replace("HIGH", "§hihg", 1), "no band", "'high'"),
        (TACHYCARDIA.replace("HIGH", "high/§low", 1), "one band", "else if"),
        (TACHYCARDIA.replace("then", "§than", 1), "expected 'then'", "'then'"),
        (TACHYCARDIA.replace("end if; end;", "§end;"), "expected 'end if;'", "line 1"),
        (TACHYCARDIA.replace("return unsafe", "return §unsave"), "a result", "'unsafe'"),
    ],
)
def test_an_error_points_at_its_place_with_a_suggestion(marked, message, suggestion):
    before = marked[: marked.index("§")]
    compilation = compile_source(marked.replace("§", ""), "p.txt")
    error = compilation.diagnostics[0]
    assert compilation.pack is None and error.severity == "error"
    assert message in error.message and suggestion in error.suggestion
    if not marked.endswith("> §"):
        place = "p.txt", before.count("\n") + 1, len(before.rpartition("\n")[2]) + 1
        assert (error.source, error.line, error.column) == place


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("always (x > 70 or x <= 70)", ["never_fires"]),
        ("always[0, 10] (x > 100 and x < 90)", ["always_fires"]),
        ("always[5, 10] (2 * x > 200) and eventually[5, 10] (x < 90)", ["always_fires"]),
        ("always[0, 10] (x > 100) and eventually[0, 20] (x < 90)", []),
        ("x > 180 and x < 70 implies y > 0", ["never_fires"]),
        ("x - y > 1 implies 2 * x > 2 * y", ["never_fires"]),
        ("x > 0 until x < 0", ["always_fires"]),
        ("y > 0 implies (x < 70 until x >= 70)", ["cannot_hold"]),
        ("y > 0 implies ((x < 70 or x >= 80) until x >= 80)", []),
        ("abs(x - 100) < 5 until x > 110", ["always_fires"]),
        ("abs(x - 100) < 5 until x > 104", []),
        ("min(x, y, z) < 70 since min(z, y, x) >= 70", ["always_fires"]),
        ("max(x, y) < 70 until x >= 70", ["always_fires"]),
        ("min(x, y) < 70 until x >= 70", []),
        ("x / y > 1 until x / y <= 1", ["always_fires"]),
        ("x * x > 1 until x < 0", []),
        ("(x < 70 and y < 70) until x + y >= 140", ["always_fires"]),
        ("(x <= 70 and y <= 70) until x + y >= 140", []),
        ("(next x < 70) until (next x >= 70)", ["always_fires"]),
        ("(previously x < 70) until (next x >= 70)", []),
        ("y > 0 implies always (x < 70 and x >= 70)", ["cannot_hold"]),
        ("time_of_day > 22:00 and time_of_day < 06:00 or y > 0 implies x > 0", ["cannot_hold"]),
        ("param band = 0\n0 < x < band or y > 0", []),
        ("previously false implies x > 70", []),
        ("always[1, 5] false implies x > 70", []),
        ("time_of_day > 22:00 and time_of_day < 06:00 implies x > 0", ["never_fires"]),
        ("time_of_day < 22 h", ["never_fires"]),
        ("x > 70 or x < 70", []),
        ("true", ["never_fires"]),
        ("always (glucose > 3.9)", ["never_fires"]),
        ("always (glucose < 10)", ["always_fires"]),
        ("always (glucose > 70)", []),
        ("always[0, 60] (glucose > 70)", []),
        ("always[0, 2 h] (glucose > 70)", ["past_horizon"]),
        ("always[0, 40] eventually[0, 25] (glucose > 70)", ["past_horizon"]),
        ("historically[0, 8 h] (glucose > 70)", []),
        ("once[1, 4] (glucose > 70)", ["empty_window"]),
        ("always[0, 30] (iob < 5)", ["no_forecast"]),
        ("glucos > 70", ["unknown_signal"]),
        ("BG > 70", ["unknown_signal"]),
        ("param target = 100\nglucose > target", ["hidden_signal"]),
        (
            "policy p { response: too_much_insulin require: always (glucose < 180) }",
            ["wrong_response"],
        ),
        ("policy p { response: too_much_insulin require: bolus <= 3 }", []),
        (TACHYCARDIA, []),
        (TACHYCARDIA.replace("> 10", "< 0"), ["never_fires"]),
        (TACHYCARDIA.replace("unsafe", "safe"), ["never_fires"]),
        ("begin := return unsafe; end;", ["always_fires"]),
        (
            "begin := if (HR = low, time = 0) then return unsafe; else return unsafe; endif; end;",
            ["always_fires"],
        ),
    ],
)
def test_warnings(text, expected):
    assert codes(text) == expected


@pytest.mark.slow
@settings(max_examples=200)
@given(seeds)
def test_no_trace_contradicts_a_warning(rng):
    text = text_of(random_formula(rng, 3, names="x"))
    compilation = compile_source(text)
    found = {diagnostic.code for diagnostic in compilation.diagnostics}
    # Windows are never empty in the middle of a long trace.
    values = [v for v in random_trace(rng, 150)[1]["x"][0] for _ in range(rng.choice((1, 1, 9)))]
    holds = StlMonitor(compilation.pack).check({"x": values}).strong[40:-40]
    assert "never_fires" not in found or holds.all()
    assert "always_fires" not in found or not holds.any()


@pytest.mark.parametrize(
    "text",
    [
        "(" * 100_000,
        "not " * 60_000 + "x",
        "x" + " implies x" * 20_000,
        "x" + " until x" * 20_000,
        "x" + " * x" * 50_000 + " > 0",
        "x" + " and x" * 40_000,
        "abs(" * 50_000,
        "x > 0 " * 50_000,
        "x > 1e999",
        "always[0, 1e14] x",
        "x;" * 1001,
        "y" * 100 + " > 0",
        "begin := " + "if (HR = low, time > 1) then " * 5000,
    ],
    ids=lambda text: text[:14],
)
@pytest.mark.slow
def test_source_past_a_limit_is_refused(text):
    compilation = compile_source(text)
    assert compilation.pack is None and len(str(compilation.diagnostics[0])) < 300


def test_the_deepest_allowed_formula_runs_everywhere():
    pack = compile_pack("once[0, 5] " * 23 + "always[0, 5] not " * 12 + "x > 0")
    assert StlMonitor(pack).check({"x": [1, 2]})[0].strong
    assert StlMonitor(pack).stream().step(0, {"x": 1}) == []
    assert PolicyMonitor(pack).check({"x": 1}, None) == []


@pytest.mark.slow
@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('<!DOCTYPE nta [<!ENTITY a "aa"><!ENTITY b "&a;&a;">]>' + XML, "not allowed"),
        ('<!DOCTYPE nta [<!ENTITY a SYSTEM "absent.txt">]>' + XML, "not allowed"),
        ('<!DOCTYPE nta SYSTEM "absent.dtd">' + XML.replace("x &lt; 1", "&a;"), "not allowed"),
        ("<a>" * 10_000, "too many elements or levels"),
        ("<nta>" + "<a/>" * 200_001, "too many elements or levels"),
        (XML[:-3], "not well-formed"),
        ("<html/>", "not a UPPAAL automaton"),
        (automaton_xml(["Final"], [*LOOP, ("Final", "a", "x > 0", "", "Final")]), "overlaps"),
        (XML.replace("x &lt; 1", "x - y &lt; 1"), "cannot use the guard"),
        (XML.replace("x &lt; 1", "x &lt; y"), "cannot use the guard"),
        (XML.replace("x &lt; 1", "z &lt; 1"), "unknown clock"),
        (XML.replace("a?", "c?"), "unknown channel"),
        (XML.replace('"assignment">', '"assignment">x=1'), "cannot use the assignment"),
        (XML.replace('<init ref="Final"', '<init ref="F"'), "unknown location"),
        (
            XML.replace(
                "</name></location>", '</name><label kind="invariant">x&lt;1</label></location>'
            ),
            "invariant",
        ),
        (XML.replace("clock x, y;", "clock x; int n;"), "cannot use the declaration"),
        (
            to_xml(compile_pack(TACHYCARDIA).policies[0]).replace('"version": 1', '"version": 2'),
            "newer",
        ),
    ],
    ids=lambda text: text[:25],
)
def test_hostile_or_unusable_xml_is_refused(text, cause):
    compilation = compile_source(text, "a.xml")
    assert compilation.pack is None and cause in compilation.diagnostics[0].message


def test_a_doctype_line_is_not_loaded(tmp_path):
    (tmp_path / "bad.dtd").write_text("<<< not a DTD")
    assert compile_source(f'<!DOCTYPE nta SYSTEM "{tmp_path / "bad.dtd"}">{XML}').pack


def test_sources_share_parameters_and_may_redeclare_bands():
    sources = [
        (TACHYCARDIA, "fast.vsmon"),
        ("signal hr: normal <= most, high", "b"),
        ("param most = 150", "c"),
    ]
    monitor = PolicyMonitor(compile_sources(sources).require())
    assert not any(monitor.observe(minute * 60, "hr", 140) for minute in range(20))
    assert any(monitor.observe(minute * 60, "hr", 160) for minute in range(20, 40))


SAMPLES = [path.read_text()[:1500] for path in library_sources().values()]
SAMPLES += [TACHYCARDIA, XML, to_xml(compile_pack(TACHYCARDIA).policies[0])]
SAMPLES += [
    "param a = 2 h in [0, 9 h]\nabs(x) / y > a @ 90% until[1, a] next min(x, 2) != 3 mmol/L"
]


@settings(max_examples=200)
@given(seeds, st.text(max_size=3))
@pytest.mark.slow
def test_damaged_source_compiles_or_gets_a_located_error(rng, noise):
    text = rng.choice(SAMPLES)
    cut, donor = rng.randrange(len(text)), rng.randrange(len(text))
    inserted = rng.choice(("", noise, text[donor : donor + rng.randint(1, 12)]))
    compilation = compile_source(text[:cut] + inserted + text[cut + rng.randint(0, 6) :])
    if compilation.pack:
        PolicyMonitor(compilation.pack)
    else:
        error = compilation.diagnostics[0]
        assert error.line >= 1 and error.column >= 1 and error.suggestion
