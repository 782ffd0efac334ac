"""Mail and chat services, through Apprise itself, against servers on loopback."""

import json
import re
from urllib.parse import parse_qs

import pytest

from drivers.notify import courier
from drivers.notify.courier import Letter, deliver, vet
from drivers.notify.receivers import Receiver
from tests.notify import warm_apprise
from tests.notify.alarms import alarm
from tests.notify.test_notifier import Rig
from tests.support.inbox import SECRET, Inbox
from tests.support.mail import mail_server
from tests.support.paths import ROOT
from tests.support.web import Server, reply

# Apprise runs in a process on the real clock, and its deadline is the only timer that these tests have.
pytestmark = pytest.mark.real_time

LETTER = Letter("Room: test", "A test.")
TO_ANA = "to=ana@example.com"


@pytest.fixture(scope="module", autouse=True)
def apprise_is_loaded_once():
    with warm_apprise.server(courier.APPRISE_COMMAND[-1]) as command, pytest.MonkeyPatch.context() as patch:
        patch.setattr(courier, "APPRISE_COMMAND", command)
        yield


@pytest.fixture
async def mailbox(tmp_path, monkeypatch):
    async with mail_server(tmp_path) as mailbox:
        monkeypatch.setenv("SSL_CERT_FILE", str(mailbox.authority_file))
        yield mailbox


async def fault_of(url):
    fault = (await deliver(Receiver(1, url), LETTER)).fault
    assert SECRET not in str(fault)
    return fault


async def test_the_manuals_mail_example_works(mailbox):
    url = re.search(r"^mailtos://.*", (ROOT / "docs/notifications.md").read_text(), re.MULTILINE)[0]
    assert "smtp=mail.example.com" in url
    url = url.replace("PASSWORD", SECRET).replace(":587?", f":{mailbox.port}?")
    assert await fault_of(url.replace("mail.example.com", "127.0.0.1")) is None
    assert [(to, mail["subject"]) for to, mail in mailbox.received] == [
        ("supervisor@example.com", "Room: test")
    ]


async def test_each_recipient_gets_an_alarm_once_though_one_is_refused_for_a_time(mailbox, tmp_path):
    rig = Rig(tmp_path)
    rig.urls.write_text(mailbox.url(f"{TO_ANA},bo@example.com&cc=cy@example.com"))
    rig.alarms, mailbox.refusals = [alarm("inhibit")], {"bo@example.com": "450 Try later"}
    async with rig.running():
        await rig.after(30)
        assert mailbox.recipients() == ["ana", "cy"]
    async with rig.running():
        await rig.after(900)
        assert mailbox.recipients() == ["ana", "cy"]
        assert "1 recipient was refused by the mail server, with SMTP status 450" in rig.troubles()[0]
        mailbox.refusals = {}
        await rig.after(900)
        await rig.after(900)
        assert (mailbox.recipients(), rig.troubles()) == (["ana", "bo", "cy"], [])
    rig.persistence.store.close()


async def test_a_wrong_password_is_named(mailbox):
    assert "refused the user name or password" in await fault_of(mailbox.url(TO_ANA, password="wrong"))


async def test_an_untrusted_certificate_is_named(mailbox, monkeypatch):
    monkeypatch.delenv("SSL_CERT_FILE")
    assert "authority that is not trusted" in await fault_of(mailbox.url(TO_ANA))


async def test_tls_from_the_start_on_a_starttls_port_is_named(mailbox):
    assert "TLS could not be set up" in await fault_of(mailbox.url(f"{TO_ANA}&mode=ssl"))


async def test_a_private_authority_can_be_trusted_for_https_too(mailbox, monkeypatch):
    with Inbox(tls=mailbox.tls) as inbox:
        assert await fault_of(inbox.url) is None
        assert "for another host name" in await fault_of(inbox.url.replace("127.0.0.1", "localhost"))
        monkeypatch.delenv("SSL_CERT_FILE")
        assert "authority that is not trusted" in await fault_of(inbox.url)
    assert len(inbox.messages) == 1


async def test_a_url_that_reaches_nobody_or_not_everybody_is_found_without_sending(mailbox):
    with Inbox() as inbox:
        expected = {
            "tgram://123456789:abcdefg_hijklmnop": "chat id",
            "tgram://123456789:abcdefg_hijklmnop/4711": None,
            mailbox.url("to="): "names no recipient",
            mailbox.url("to=ana"): "recipient",
            mailbox.url(f"{TO_ANA}&cc=bo@"): "not valid",
            mailbox.url(TO_ANA): None,
            f"nctalk://me:{SECRET}@127.0.0.1:{inbox.port}": "names no recipient",
            f"ntfy://127.0.0.1:{inbox.port}/?mode=private": "names no recipient",
            f"mmost://127.0.0.1:{inbox.port}/{SECRET}": None,
        }
        receipts = await vet([Receiver(1, url) for url in expected])
    for (url, said), receipt in zip(expected.items(), receipts, strict=True):
        assert receipt.fault is None if said is None else said in str(receipt.fault), url
    assert (inbox.bodies, mailbox.received) == ([], [])


@pytest.mark.parametrize(
    ("url", "escaped"),
    [
        (f"discord://{'1' * 18}/{'t' * 64}", r"\*\*A\*\* \[b\]\(c\)"),
        ("mmost://127.0.0.1:PORT/token", r"\*\*A\*\* \[b\]\(c\)"),
        ("mmost://127.0.0.1:PORT/token?format=markdown", r"\*\*A\*\* \[b\]\(c\)"),
        (f"zulip://bot@room/{'t' * 32}", "&#42;&#42;A&#42;&#42; &#91;b&#93;(c)"),
    ],
    ids=["Discord", "Mattermost", "Mattermost, told the format", "Zulip"],
)
async def test_markdown_in_a_name_stays_text(url, escaped, monkeypatch):
    with Inbox() as inbox:
        # Discord and Zulip have fixed addresses, so the process is given others.
        on_loopback = (
            "from apprise.plugins import discord, zulip; "
            "discord.NotifyDiscord.notify_url = zulip.NotifyZulip.notify_url = "
            f"'http://127.0.0.1:{inbox.port}'"
        )
        monkeypatch.setattr(courier, "APPRISE_COMMAND", (*courier.APPRISE_COMMAND, on_loopback))
        await deliver(
            Receiver(1, url.replace("PORT", str(inbox.port))), Letter("**A** [b](c)", "**A** [b](c)")
        )
    [body] = inbox.bodies
    if url.startswith("zulip"):  # Its title is the topic, which is not rendered.
        assert parse_qs(body)["content"] == [escaped]
    else:
        text = json.loads(body).get("content") or json.loads(body)["text"]
        assert text.count(escaped) == 2, text


async def test_a_mail_address_that_apprise_would_drop_in_silence_is_found(mailbox):
    dropped = [f"{TO_ANA};bo@example.com", f"{TO_ANA}&to=bo@example.com", f"{TO_ANA},bo", f"{TO_ANA},bo@"]
    whole = [
        f"{TO_ANA},%20Bo+room@example.com,&bcc=cy@example.com",
        f"{TO_ANA};cc=bo@example.com",
        "to=Ana%20Ruiz<ana@example.com>,Bo:bo@example.com",
        'to="Ruiz,%20Ana"%20<ana%40example.com>',
    ]
    receipts = await vet([Receiver(1, mailbox.url(query)) for query in dropped + whole])
    assert ["with commas" in str(each.fault) for each in receipts[: len(dropped)]] == [True] * len(dropped)
    assert [each.fault for each in receipts[len(dropped) :]] == [None] * len(whole)


async def test_a_password_that_cannot_be_used_as_it_is_typed_is_named(mailbox):
    causes = {"p\N{LATIN SMALL LETTER A WITH DIAERESIS}ss": "ASCII", "a#b": "%23", "a@b": "%40", "a/b": "%2F"}
    receipts = await vet([Receiver(1, mailbox.url(TO_ANA, password)) for password in [*causes, "a%23b"]])
    for cause, receipt in zip(causes.values(), receipts, strict=False):
        assert cause in str(receipt.fault)
    assert receipts[-1].fault is None


@pytest.mark.parametrize(
    ("status", "path", "is_lost"),
    [(301, "/new", True), (302, f"/{SECRET}/", True), (302, "/thanks", False), (308, "/new", False)],
    ids=["moved", "to itself", "to a result page", "with the message"],
)
async def test_a_redirect_that_drops_the_message_is_a_failure(status, path, is_lost):
    with Server() as result, Inbox() as new:
        result.answer = reply()
        port = new.port if status == 308 else result.port
        with Inbox(status, location=f"http://127.0.0.1:{port}{path}") as old:
            fault = await fault_of(old.url)
    assert "redirects" in str(fault) if is_lost else fault is None
