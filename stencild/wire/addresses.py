"""Addresses: `HOST:PORT`, `[IPV6]:PORT` or `unix:PATH`."""

from __future__ import annotations

import ipaddress
import re
import socket
from dataclasses import dataclass
from urllib.parse import quote

from stencild.core.errors import InputError

DEFAULT_ADDRESS = "127.0.0.1:50051"
_TCP = re.compile(r"(?:dns:/*)?(?:\[([0-9A-Fa-f:.]+)\]|([\w.-]+)):([0-9]{1,5})", re.ASCII)


@dataclass(frozen=True)
class Address:
    """A host and a port, or the path of a Unix socket."""

    host: str = ""
    port: int = 0
    path: str = ""

    @classmethod
    def parse(cls, text: object) -> Address:
        """The address, or `InputError`."""
        if isinstance(text, str):
            if text.startswith("unix:") and (path := text[5:].removeprefix("//")):
                return cls(path=path)
            if (match := _TCP.fullmatch(text.strip())) and int(match[3]) < 1 << 16:
                return cls(match[1] or match[2], int(match[3]))
        raise InputError(f"{text!r} is not an address. Give HOST:PORT, [IPV6]:PORT or unix:PATH.")

    def __str__(self) -> str:
        if self.path:
            return f"unix:{self.path}"
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @property
    def uri(self) -> str:
        """The form that gRPC takes."""
        return f"unix:{quote(self.path)}" if self.path else str(self)

    @property
    def is_name(self) -> bool:
        """Whether it takes a lookup to know the machines behind it."""
        return not self.path and self.host != "localhost" and self._ip() is None

    @property
    def is_local(self) -> bool:
        """Whether traffic to it is sure to stay on this machine."""
        ip = self._ip()
        return bool(self.path) or self.host == "localhost" or (ip is not None and ip.is_loopback)

    def _ip(self) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
        try:
            return ipaddress.ip_address(self.host)
        except ValueError:
            return None

    def resolved(self) -> Address:
        """With a numeric host, IPv4 if there is one."""
        if self.path or self._ip() is not None:
            return self
        try:
            found = socket.getaddrinfo(self.host, self.port, type=socket.SOCK_STREAM)
        except (OSError, UnicodeError) as error:
            raise InputError(f"Cannot resolve {self.host!r}: {error}. Check the name.") from error
        return Address(str(min(found, key=lambda entry: entry[0])[4][0]), self.port)
