"""Finds the forms of an installation by following its links, so that a new form is tested without being listed."""

from collections import Counter, deque
from dataclasses import dataclass
from functools import cache
from html.parser import HTMLParser
from urllib.parse import parse_qsl, urljoin, urlsplit

from fastapi.routing import iter_route_contexts

PAGES_OF_A_KIND = 8  # such as alerts, which offer other forms when they are closed


@dataclass(frozen=True)
class FoundForm:
    page: str
    selector: str
    method: str
    route: str
    loads_later: bool


class _Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.links, self.fragments, self.forms = [], [], []
        self._open = None
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        attributes = dict(attributes)
        if tag == "a" and "href" in attributes:
            self.links.append(attributes["href"])
        if "data-fragment" in attributes:
            self.fragments.append(attributes["data-fragment"])
        if tag == "form":
            self.forms.append((attributes, set()))
            self._open = self.forms[-1][1]
        elif self._open is not None and tag in ("input", "select", "textarea") and attributes.get("name"):
            self._open.add(attributes["name"].partition(":")[0])

    def handle_endtag(self, tag):
        if tag == "form":
            self._open = None


def routes_of(application, method):
    return [route for route in iter_route_contexts(application.routes) if method in (route.methods or ())]


def find_forms(application, client, starts):
    """One of each kind of form: those of a kind have the same route and the same names of fields."""
    routes = {method: routes_of(application, method) for method in ("GET", "POST")}

    @cache
    def route_of(method, address):
        path = urlsplit(address).path
        return next((each.path for each in routes[method] if each.path_regex.match(path)), None)

    found, waiting, known, kinds = {}, deque(starts), set(starts), Counter()
    while waiting:
        address = waiting.popleft()
        for number, part in enumerate(_parts_of(client, address)):
            for attributes, names in part.forms:
                method = attributes.get("method", "get").upper()
                route = route_of(method, urljoin(address, attributes.get("action", "")))
                assert route, f"A form of {address} leads nowhere: {attributes}"
                selector = _selector(attributes, names)
                found.setdefault(
                    (method, route, frozenset(names)), FoundForm(address, selector, method, route, number > 0)
                )
            for link in {urljoin(address, each).partition("#")[0]: None for each in part.links}:
                asked = frozenset(name for name, _ in parse_qsl(urlsplit(link).query))
                kind = route_of("GET", link), asked
                if link not in known and kind[0] and kinds[kind] < (1 if asked else PAGES_OF_A_KIND):
                    known.add(link)
                    kinds[kind] += 1
                    waiting.append(link)
    return list(found.values())


def _parts_of(client, address):
    """A page, and the parts that it loads later."""
    answer = client.get(address)
    assert answer.status_code < 400, f"A link leads to {address}, which answers {answer.status_code}"
    if answer.headers.get("content-type", "").startswith("text/html"):
        yield (page := _Page(answer.text))
        for fragment in page.fragments:
            yield from _parts_of(client, fragment)


def _selector(attributes, names):
    own = "".join(
        f'[{name}="{attributes[name]}"]' if name in attributes else f":not([{name}])"
        for name in ("id", "method", "action")
    )
    return "form" + own + "".join(f':has([name^="{name}"])' for name in sorted(names))
