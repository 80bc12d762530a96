"""What the tests share: the standard's names, a binding to the module, and throwaway accounts."""

from .account import COMMAND, DROP_IN, LABEL, MODULE, PIN, SO_PIN, Account
from .binding import Error, Module, OldModule, Session, mechanism, refused
from .header import ck

__all__ = [
    "COMMAND",
    "DROP_IN",
    "LABEL",
    "MODULE",
    "PIN",
    "SO_PIN",
    "Account",
    "Error",
    "Module",
    "OldModule",
    "Session",
    "ck",
    "mechanism",
    "refused",
]
