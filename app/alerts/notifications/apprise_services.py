"""Mail and chat through Apprise, one recipient at a time, so that one who is refused costs the others nothing."""

import hashlib
import logging
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from itertools import chain
from typing import Any

from app.alerts.notifications.messages import Letter

TIMEOUT_SECONDS = 60
_RECIPIENT_LISTS = ("targets", "channels")  # what Apprise's services call theirs
# Apprise says why a mail failed only in its debug log, as the text of smtplib's exception.
_SMTP_FAILURE = "Socket Exception: "
_SMTP_REPLY = re.compile(r"\((\d{3}), b?['\"](.*?)['\"][,)]")
_MARKDOWN = re.compile(r"[\\`*\[\]<>~]|(?<![^\W_])_|_(?![^\W_])")


@dataclass(frozen=True)
class Sent:
    reached: list[str]  # now or earlier
    problems: list[str]
    is_final: bool  # whoever was not reached has been refused for good


@dataclass(frozen=True)
class _Failure:
    text: str
    is_final: bool = False
    is_general: bool = False  # it would meet every other recipient too


def send_letter(
    url: str,
    letter: Letter,
    *,
    base_url: str,
    attachments: Mapping[str, bytes],
    reached: Collection[str],
    only: Collection[str] | None,
) -> Sent:
    """To those not yet `reached`. With `only`, the others still wait for an earlier message."""
    if (service := _service(url)) is None:
        return Sent([], ["Apprise cannot use the URL."], is_final=False)
    done, failures = list(reached), []
    for name, narrowing in _recipients(service).items():
        if name in done:
            continue
        if only is not None and name not in only:
            failures.append(_Failure(f"{name} still waits for an earlier message."))
            continue
        vars(narrowed := _service(url)).update(narrowing)
        if (failure := _notify(narrowed, letter, base_url, attachments, name)) is None:
            done.append(name)
            continue
        failures.append(failure)
        if failure.is_general:
            break
    return Sent(done, [each.text for each in failures], all(each.is_final for each in failures))


def _service(url: str) -> Any:
    from apprise import Apprise, AppriseAsset

    asset = AppriseAsset(
        app_id="Rotorwatch", app_desc="Rotorwatch", app_url="", image_url_mask="", async_mode=False
    )
    if (service := Apprise.instantiate(url, asset=asset)) is not None:
        service.redirects = False  # whatever the URL asks for
    return service


def _recipients(service: Any) -> dict[str, dict[str, Any]]:
    """By a name that is safe to store and show: the attributes that narrow the service to each."""
    from apprise.plugins.email import NotifyEmail

    if isinstance(service, NotifyEmail):
        copies = [
            (service.names.get(address, False), address) for address in sorted(service.cc | service.bcc)
        ]
        return {
            each[1]: {"targets": [each], "cc": set(), "bcc": set()} for each in [*service.targets, *copies]
        }
    for attribute in _RECIPIENT_LISTS:
        if isinstance(listed := vars(service).get(attribute), list) and len(listed) > 1:
            # A service that sends mail would otherwise add its copies to each recipient's.
            copy_lists = {
                name: own for name in ("cc", "bcc") if isinstance(own := vars(service).get(name), set)
            }
            addresses = sorted({*chain(*copy_lists.values())})
            listed = listed + [(False, each) if isinstance(listed[0], tuple) else each for each in addresses]
            return {
                f"Recipient {hashlib.sha256(repr(each).encode()).hexdigest()[:6]}": {attribute: [each]}
                | {name: set() for name in copy_lists}
                for each in listed
            }
    return {"The service": {}}


def _notify(
    service: Any, letter: Letter, base_url: str, attachments: Mapping[str, bytes], name: str
) -> _Failure | None:
    from apprise import Apprise, NotifyFormat
    from apprise.attachment.memory import AttachMemory

    as_markdown = service.resolve_format(NotifyFormat.TEXT) == NotifyFormat.MARKDOWN
    files = [
        AttachMemory(content=data, name=file)
        for file, data in attachments.items()
        if service.attachment_support
    ]
    # Its debug log is needed below, and holds secrets that must not reach ours.
    log = logging.getLogger("apprise")
    log.propagate = False
    log.setLevel(logging.DEBUG)
    sender = Apprise(asset=service.asset)
    sender.add(service)
    with sender.notify(
        title=_markdown(letter.title, "") if as_markdown else letter.title,
        body=_markdown(letter.body, base_url) if as_markdown else letter.body,
        notify_type=letter.tone,
        body_format="markdown" if as_markdown else "text",
        attach=files or None,
        timeout=TIMEOUT_SECONDS,
        log_level=logging.DEBUG if "@" in name else logging.WARNING,
    ) as result:
        return None if result else _failure_in([entry.message for entry in result.logs()], name)


def _failure_in(lines: list[str], name: str) -> _Failure:
    if "@" not in name:
        return _Failure(" ".join(" ".join(lines).split())[:300] or "Refused.")
    causes = [line.removeprefix(_SMTP_FAILURE) for line in lines if line.startswith(_SMTP_FAILURE)]
    cause = causes[-1] if causes else "no reason was given"
    if (reply := _SMTP_REPLY.search(cause)) is None:
        return _Failure(f"Could not hand the mail to its server: {cause[:200]}", is_general=bool(causes))
    answer = f"{reply[1]} {reply[2][:200].rstrip('.')}."
    if cause.startswith("{"):  # the recipients that were refused
        return _Failure(f"{name} was refused: {answer}", is_final=reply[1].startswith("5"))
    if reply[1] in ("530", "534", "535"):
        return _Failure(f"The server refused the user name or password: {answer}", is_general=True)
    # Each mail has one recipient, so a refusal of its text may be for that one alone. A third part names the sender.
    is_general = reply[1] == "421" or reply[0].endswith(",")
    return _Failure(
        f"The server refused the mail{'' if is_general else f' to {name}'}: {answer}", is_general=is_general
    )


def _markdown(text: str, base_url: str) -> str:
    """Text stays text, and our own links stay links. Apprise would escape both."""
    parts = re.split(rf"(?m)({re.escape(base_url)}/[\w/?=&.%-]*)$", text) if base_url else [text]
    return "".join(
        f"[Open in Rotorwatch]({part})" if number % 2 else _MARKDOWN.sub(r"\\\g<0>", part)
        for number, part in enumerate(parts)
    )
