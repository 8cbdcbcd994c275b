import json
from pathlib import Path

import pytest

from doseguard.cli.main import main
from doseguard.forecast import load_bundle
from doseguard_models.masks import TECHNIQUES
from doseguard_models.training import retune
from models.tests.forecast.support import write_toy


@pytest.fixture
def model(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(*words):
        status = main(["model", *words])
        return status, *capsys.readouterr()

    return run


@pytest.mark.slow
def test_train_then_evaluate(model):
    files = [write_toy(Path(f"p{seed}.csv"), 2, seed, every=3) for seed in range(3)]
    options = ["--epochs", "2", "--out", "a.bundle", "--credit", "<b>|Us", "--json"]
    status, out, _ = model("train", *files, *options)
    assert status == 0
    assert json.loads(out)["sha256"] == load_bundle("a.bundle").sha256
    assert "3 folds" in json.loads(out)["split"]

    other = write_toy(Path("other.csv"), 1, 9, every=3)
    status, out, _ = model(
        "evaluate", files[0], other, "--bundle", "a.bundle", "--out", "card.md", "--json"
    )
    card, page = json.loads(out), Path("card.md").read_text()
    assert [person["seen_in_training"] for person in card["people"]] == [True, False]
    assert set(card["rmse"]) == {"doseguard", "persistence", "linear trend", "ridge"}
    assert sum(card["clarke"]["doseguard"]["30"].values()) == pytest.approx(1)
    assert "The bundle has seen p0," in page
    assert r"\<b\>\|Us" in page
    assert Path("card.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_calibrate_ships_the_least_loss_that_keeps_the_mean_accurate(model):
    file = write_toy(Path("p.csv"), 1, 1)
    options = ["--bundle", "adults", "--out", "b.bundle", "--plot", "sweep.svg", "--json"]
    status, out, _ = model("calibrate", file, *options)
    sweep, bundle = json.loads(out)["sweep"], load_bundle("b.bundle")
    limit = 1.05 * min(point["rmse"] for point in sweep)
    least = min((point for point in sweep if point["rmse"] <= limit), key=lambda point: point["qt"])
    assert status == 0
    assert {point["technique"] for point in sweep} == set(TECHNIQUES)
    assert all(bundle.manifest["network"][key] == least[key] for key in ("technique", "keep"))
    assert bundle.certified
    assert "<svg" in Path("sweep.svg").read_text()


@pytest.mark.slow
def test_a_personal_bundle_is_written_only_if_it_wins(model, monkeypatch):
    file = write_toy(Path("me.csv"), 7, 1, every=3)
    words = ("train", "--from", "default", file, "--out", "me.bundle", "--json")
    with monkeypatch.context() as patch:
        patch.setattr(retune, "_PERSONAL", retune.Schedule(1, 0.0, 0.0))
        status, out, _ = model(*words)
    assert (status, json.loads(out)["kept"], Path("me.bundle").exists()) == (1, False, False)

    status, out, _ = model(*words, "--epochs", "60")
    report, bundle = json.loads(out), load_bundle("me.bundle")
    assert status == 0
    assert report["after"]["rmse_60"] < report["before"]["rmse_60"]
    assert bundle.certified
    assert bundle.manifest["training"]["credits"] == load_bundle().manifest["training"]["credits"]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("train p.csv --validate p.csv --out a.bundle", "named twice"),
        ("train p.csv --out nowhere/a.bundle", "cannot be written"),
        ("train p.csv --out p.csv", "must end in .bundle"),
        ("train p.csv --out a.bundle", "moments can be learned from"),
        ("train p.csv --technique gaussian-dropconnect --out a.bundle", "needs --architecture"),
        ("train p.csv --from default --out a.bundle", "7 are needed"),
        ("train p.csv --from default --keep 0.5 --out a.bundle", "cannot be used with --from"),
        ("train p.csv --from p.csv --out a.bundle", "not a doseguard bundle"),
        ("evaluate short.csv", "too few readings"),
        ("evaluate missing.csv", "missing.csv"),
        ("evaluate p.csv --bundle uncertified.bundle", "not certified"),
        ("calibrate p.csv --plot sweep.txt", "must end in .png"),
    ],
)
def test_bad_input_is_named(model, words, cause):
    lines = Path(write_toy(Path("p.csv"), 1, 1, every=3)).read_text().splitlines(True)
    Path("short.csv").write_text("".join(lines[:10]))
    Path("uncertified.bundle").write_bytes(load_bundle().with_certificate(None).data)
    status, _, error = model(*words.split())
    assert status == 2
    assert cause in error
