"""Settings from the environment, and the store that they select."""

import os
from pathlib import Path

from platformdirs import user_data_path
from pydantic import Field, SecretStr
from pydantic_settings import BaseSettings, SettingsConfigDict

from ..store.database import Database


def _default_home() -> Path:
    is_root = hasattr(os, "geteuid") and os.geteuid() == 0
    return Path("/var/lib/gridtwin") if is_root else user_data_path("gridtwin", appauthor=False)


class Settings(BaseSettings):
    """Each field is read from `GRIDTWIN_<FIELD>`."""

    model_config = SettingsConfigDict(
        env_prefix="GRIDTWIN_", env_ignore_empty=True, use_attribute_docstrings=True
    )

    home: Path = Field(default_factory=_default_home)
    """The folder for the embedded database, secrets and spooled readings."""
    database_url: SecretStr | None = None
    """An outside PostgreSQL server, in place of the embedded one."""
    allowed_hosts: str = ""
    """Host names under which the service is reached besides loopback's, separated by commas."""
    trusted_proxies: str = "127.0.0.1"
    """The addresses whose X-Forwarded-For and X-Forwarded-Proto headers are believed."""
    alarm_webhook_url: SecretStr | None = None
    """Receives a POST when an alarm is raised or cleared."""
    heartbeat_url: SecretStr | None = None
    """Receives a GET each minute while cycles finish on time."""
    openadr_identity: Path | None = None
    """A PEM file with the certificate and key that the OpenADR server knows this site by."""

    def open_database(self) -> Database:
        """The store. The caller closes it."""
        if self.database_url:
            return Database(self.database_url.get_secret_value())
        return Database.embedded(self.home.expanduser())
