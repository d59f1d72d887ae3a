from statistics import fmean, stdev

import pytest

from topologies import wifi
from topologies.fields import InputError
from topologies.flight import margins_db, positions_at
from topologies.layout import lay_out, load_layout
from topologies.physics import Radio
from topologies.scenario import Scenario

PAIR = "uavs: [{id: a, position_m: [0, 0, 9]}, {id: b, position_m: [30, 0, 9]%s}]\n"


def load(tmp_path, text):
    (tmp_path / "mesh.yaml").write_text(text)
    return load_layout(tmp_path / "mesh.yaml")


def test_log_distance_has_ns3s_loss_at_one_metre_and_its_exponent_beyond():
    radio = Radio(frequency_ghz=5.15, path_loss="log-distance", tx_power_w=0.001, noise_dbm=0)
    assert (radio.snr_db(1), radio.snr_db(10)) == pytest.approx((-46.68, -76.68), abs=0.01)
    radio = Radio(path_loss="log-distance")
    assert radio.snr_db(radio.range_m) == pytest.approx(radio.snr_threshold_db)


def test_shadowing_is_seeded_and_the_same_both_ways():
    radio = Radio(path_loss="log-distance", shadowing_db=4)
    draws = [radio.shadow_db("a", f"u{number}") for number in range(2000)]
    assert (fmean(draws), stdev(draws)) == pytest.approx((0, 4), abs=0.25)
    assert (
        radio.shadow_db("u7", "a")
        == draws[7]
        != radio.model_copy(update={"seed": 2}).shadow_db("a", "u7")
    )


def test_links_and_the_air_agree_under_shadowing():
    uavs = [{"id": f"u{n}", "position_m": [4 * n, 0, 9]} for n in range(12)]
    radio = {"path_loss": "log-distance", "shadowing_db": 6}
    layout = lay_out(Scenario(uavs=uavs, radio=radio, retire=["u3"]))
    heard = {pair for pair, margin in margins_db(layout, {}).items() if margin >= 0}
    assert heard - {("u3", "u3-spare")} == set(layout.links)
    assert (
        layout.links
        != lay_out(Scenario(uavs=uavs, radio=radio | {"shadowing_db": 0}, retire=["u3"])).links
    )


def test_rate_rises_and_loss_stays_low_with_the_margin():
    assert [wifi.rate_mbit_s(margin) for margin in (0, 7, 30)] == [6, 12, 54]
    assert wifi.loss(0, False) == pytest.approx(0.1)
    assert max(wifi.loss(margin / 10, True) for margin in range(300)) == pytest.approx(0.1)
    assert wifi.airtime_s(1478, 6, False) == pytest.approx(2e-3 + 121.5e-6)


def test_a_uav_flies_straight_between_its_waypoints_and_then_stays(tmp_path):
    points = (
        ", waypoints: [{time_s: 10, position_m: [50, 0, 9]}, {time_s: 20, position_m: [50, 40, 9]}]"
    )
    layout = load(tmp_path, PAIR % points + "retire: [b]")
    places = [positions_at(layout, time)["b"] for time in (0, 5, 15, 99)]
    assert places == [(30, 0, 9), (40, 0, 9), (50, 20, 9), (50, 40, 9)]
    assert ("a", "b") in margins_db(layout, positions_at(layout, 5))
    assert list(margins_db(layout, positions_at(layout, 99))) == [("b", "b-spare")]


def test_conditions_reach_the_spare_and_later_entries_win(tmp_path):
    entries = "[{delay_ms: 5}, {between: [b, a], one_way: true, loss_percent: '2,5'}]"
    layout = load(tmp_path, PAIR % "" + f"retire: [b]\nlink_conditions: {entries}")
    found = {way: (one.delay_ms, one.loss_percent) for way, one in layout.conditions.items()}
    assert found == {
        ("a", "b"): (5, 0),
        ("a", "b-spare"): (5, 0),
        ("b", "a"): (0, 2.5),
        ("b-spare", "a"): (0, 2.5),
    }


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PAIR % "" + "radio: {shadowing_db: 4}", "shadowing_db: needs path_loss: log-distance"),
        (PAIR % "" + "link_conditions: [{between: [a, c]}]", "no UAV is called 'c'"),
        (PAIR % "" + "links: []\nlink_conditions: [{between: [a, b]}]", "no link between"),
        (PAIR % "" + "link_conditions: [{one_way: true}]", "needs `between`"),
        (PAIR % "" + "link_conditions: [{loss_percent: 101}]", "loss_percent"),
        (PAIR % ", waypoints: [&p {time_s: 1, position_m: [0, 0, 0]}, *p]", "must be later"),
        (PAIR % ", waypoints: [{time_s: 1, position_m: [0, 0, 0]}]" + "links: []", "cannot follow"),
    ],
)
def test_mistakes_are_named(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, text)
