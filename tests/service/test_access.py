import logging
import stat

import pytest
import zmq
import zmq.auth
from click.testing import CliRunner

from bench.served import ANY_PORT
from detector.cli.main import main
from detector.config.service import ServiceSettings
from detector.service.access import Access
from detector.service.subscriber import Subscriber
from ingest import Feed, InputError


@pytest.fixture
def keys(tmp_path):
    names = ["service", "feeds/radar", "listener", "stranger"]
    assert CliRunner().invoke(main, ["keygen", *(str(tmp_path / n) for n in names)]).exit_code == 0
    return tmp_path


def locked(keys):
    paths = {"curve_key": "service.key_secret", "allow_feeds": "feeds"}
    return {k: str(keys / v) for k, v in (paths | {"allow_subscribers": "listener.key"}).items()}


def holder(keys, name):
    return {"curve_key": keys / f"{name}.key_secret", "server_key": keys / "service.key"}


def test_keygen_writes_zeromq_certificates_once(keys):
    public, secret = zmq.auth.load_certificate(keys / "service.key_secret")
    assert zmq.curve_public(secret) == public
    assert zmq.auth.load_certificate(keys / "service.key") == (public, None)
    assert stat.S_IMODE((keys / "service.key_secret").stat().st_mode) == 0o600
    again = CliRunner().invoke(main, ["keygen", str(keys / "service")])
    assert "exists already" in again.output
    assert zmq.auth.load_certificate(keys / "service.key_secret") == (public, secret)


@pytest.mark.parametrize(("sends", "takes"), [("pub", "sub"), ("push", "pull")])
def test_only_listed_keys_may_feed_or_listen(rig, keys, sends, takes):
    service = rig.serve(input_socket=takes, **locked(keys))
    listener = rig.listen(service, **holder(keys, "listener"))
    outsiders = []
    for feeds, listens in (
        ({}, {}),
        (holder(keys, "stranger"), holder(keys, "stranger")),
        (holder(keys, "listener"), holder(keys, "feeds/radar")),
    ):
        feed = rig.feed(service, "bad", socket=sends, patient=False, **feeds)
        outsiders.append(
            (feed, rig.stack.enter_context(Subscriber(service.output_address, **listens)))
        )
    for role in ("feed", "subscriber"):
        rig.until(lambda role=role: rig.metrics(service)["cfar_denied_peers_total", role] >= 2)
    for feed, _ in outsiders:
        feed.send(rig.clutter(3))
    rig.feed(service, socket=sends, **holder(keys, "feeds/radar")).send(rig.clutter(10))
    assert rig.gather(listener, 10)[0]["stream"] == "radar"
    assert [subscriber.wait(0.05) for _, subscriber in outsiders] == [False] * 3
    assert rig.metrics(service)["cfar_streams"] == 1


def test_the_list_holds_where_the_service_connects_and_a_refusal_does_not_end_it(rig, keys):
    with Feed(ANY_PORT, patient=False, **holder(keys, "stranger")) as stranger:
        service = rig.serve(input=stranger.address, input_bind=False, **locked(keys))
        rig.until(lambda: rig.metrics(service)["cfar_denied_peers_total", "feed"])
        assert not stranger.wait(0.05)
    listener = rig.listen(service, **holder(keys, "listener"))
    with Feed(stranger.address, timeout=60, **holder(keys, "feeds/radar")) as feed:
        feed.send(rig.clutter(10))
        rig.gather(listener, 10)


def test_mistakes_with_keys_are_named(keys):
    with pytest.raises(InputError, match="needs an allow-list"):
        ServiceSettings(curve_key="a")
    with pytest.raises(InputError, match="needs curve_key"):
        ServiceSettings(allow="a")
    with pytest.raises(InputError, match="holds no secret key"):
        Access(ServiceSettings(**locked(keys) | {"curve_key": str(keys / "service.key")}))
    with pytest.raises(InputError, match="cannot read the key file"):
        Access(ServiceSettings(**locked(keys), allow=str(keys / "nobody.key")))


def test_binding_beyond_loopback_without_curve_warns(keys, caplog):
    local = ["tcp://127.0.0.1:1", "tcp://[::1]:1", "127.0.0.2:1", "ipc:///run/x"]
    wide = ["tcp://0.0.0.0:1", "tcp://[::]:1", "192.0.2.1:1"]
    with caplog.at_level(logging.WARNING):
        for settings in (ServiceSettings(), ServiceSettings(**locked(keys))):
            for address in local + wide:  # only the text is judged: nothing is bound
                Access(settings).warn_if_open("output", address)
    assert [record.fields["address"] for record in caplog.records] == wide
