"""What the tests share: the standard's names, a binding to the module, and throwaway accounts."""

from .account import COMMAND, LABEL, MODULE, PIN, SO_PIN, Account
from .binding import Error, Module, Session, mechanism, refused
from .header import ck

__all__ = [
    "COMMAND",
    "LABEL",
    "MODULE",
    "PIN",
    "SO_PIN",
    "Account",
    "Error",
    "Module",
    "Session",
    "ck",
    "mechanism",
    "refused",
]
