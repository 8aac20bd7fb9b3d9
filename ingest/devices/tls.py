"""TLS that is always verified: by an authority, or against one pinned certificate."""

import hashlib
import socket
import ssl
from functools import lru_cache
from typing import Any

from ...schemas.connections import Address, Tls
from .device import DeviceError


@lru_cache(maxsize=512)
def tls_context(tls: Tls) -> ssl.SSLContext:
    """A client context that trusts what the source says. A pin is checked before any byte is sent."""
    try:
        context = _without_authority() if tls.pin_sha256 else ssl.create_default_context(cadata=tls.ca_pem)
    except (ssl.SSLError, TypeError, ValueError):
        raise DeviceError('"ca_pem" holds no valid certificate') from None

    def check(certificate: bytes | None) -> None:
        if tls.pin_sha256 and (found := hashlib.sha256(certificate or b"").hexdigest()) != tls.pin_sha256:
            error = ssl.SSLCertVerificationError(1, "certificate verify failed")
            error.verify_message = f"it is not the pinned one, but has the fingerprint {found}"
            raise error

    class CheckedObject(ssl.SSLObject):
        def do_handshake(self) -> None:
            super().do_handshake()
            check(self.getpeercert(binary_form=True))

    class CheckedSocket(ssl.SSLSocket):
        def do_handshake(self, *arguments: Any, **options: Any) -> None:
            try:
                super().do_handshake(*arguments, **options)
                check(self.getpeercert(binary_form=True))
            except OSError:
                self.close()  # paho would leave it open.
                raise

    context.sslobject_class, context.sslsocket_class = CheckedObject, CheckedSocket
    return context


def fingerprint(address: Address, timeout: float) -> str | None:
    """The SHA-256 of the certificate that a server shows, for a person to confirm. Nothing is sent to it."""
    try:
        with (
            socket.create_connection((address.host, address.port), timeout) as plain,
            _without_authority().wrap_socket(plain, server_hostname=address.host) as secured,
        ):
            return hashlib.sha256(secured.getpeercert(binary_form=True) or b"").hexdigest()
    except OSError:
        return None


def connection_error(address: Address, error: BaseException) -> DeviceError:
    """Why a connection failed, without the library's own words, which may quote the request."""
    cause: BaseException | None = error
    detail = ""
    while cause is not None:
        if isinstance(cause, ssl.SSLCertVerificationError):
            return DeviceError(
                f"the certificate of {address.origin} is not trusted: {cause.verify_message.rstrip('.')}. "
                'For a self-signed device, set "tls": {"pin_sha256": ...}'
            )
        if isinstance(cause, ssl.SSLError):
            detail = detail or ": the TLS handshake failed"
        elif isinstance(cause, socket.gaierror):
            detail = ": the name is not known"
        elif isinstance(cause, ConnectionRefusedError):
            detail = ": the connection was refused"
        cause = cause.__cause__ or cause.__context__
    return DeviceError(f"no valid answer from {address.origin}{detail}")


def _without_authority() -> ssl.SSLContext:
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname = False
    context.verify_mode = ssl.CERT_NONE
    return context
