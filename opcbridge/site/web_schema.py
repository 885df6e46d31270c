"""The site file's `web` section. docs/operating.md explains it."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from opcbridge.inputs.scalars import OneOrMore, PathText
from opcbridge.inputs.spec import Spec
from opcbridge.site.addresses import Address, AdvertisedAddress, ListenAddress


class WebSpec(Spec):
    """The settings for the status page: where it listens, its TLS certificate and its host names."""

    listen: ListenAddress = Address("127.0.0.1", 8080)
    secure: bool | None = None
    certificate: PathText | None = None
    key: PathText | None = None
    hosts: Annotated[list[AdvertisedAddress], OneOrMore] = Field(default_factory=list)

    @property
    def protected(self) -> bool:
        """Whether it is served over TLS, and to users who log in."""
        return bool(self.secure or self.certificate or not self.listen.loopback)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if bool(self.certificate) != bool(self.key):
            raise ValueError('give both "certificate" and "key", or neither')
        if self.secure is False and self.protected:
            cause = "a certificate is given" if self.listen.loopback else f"{self.listen.host} is not loopback"
            raise ValueError(f'"secure" cannot be false: {cause}')
        return self
