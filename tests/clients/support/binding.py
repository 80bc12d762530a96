"""A terse binding to the module's 3.2 function table.

    key = session.secret_key(ck.CKK_AES, bytes(16), ENCRYPT=True)
    gcm = mechanism(ck.CKM_AES_GCM, ck.CK_GCM_PARAMS(pIv=iv, ulTagBits=128))
    sealed = session.encrypt(gcm, key, b"text")
    with refused(ck.CKR_ENCRYPTED_DATA_INVALID):
        session.decrypt(gcm, key, sealed[::-1])

Templates are keyword arguments or dicts, with attributes named without `CKA_`. A mechanism without
a parameter is just its number. Every `C_` function can also be called by name, on the module or
(with the handle supplied) on a session: bytes then stand for a pointer and a length, a dict for a
template and its count, and a ctypes object for a pointer to it.
"""

import ctypes
from contextlib import contextmanager
from functools import partial

from .header import attribute_type, ck, in_memory, names


class Error(Exception):
    def __init__(self, function, code):
        super().__init__(f"{function}: {names('CKR_').get(code, hex(code))}")
        self.code = code


@contextmanager
def refused(code):
    """Asserts that the block fails with exactly this return value."""
    expected = names("CKR_")[code]
    try:
        yield
    except Error as error:
        assert error.code == code, f"{error}, not {expected}"
    else:
        raise AssertionError(f"CKR_OK, not {expected}")


def mechanism(kind, parameter=None):
    """A `CK_MECHANISM`. The parameter is a struct, bytes, or a number for a `CK_ULONG`."""
    if isinstance(kind, ck.CK_MECHANISM):
        return kind
    return ck.CK_MECHANISM(mechanism=kind, pParameter=parameter)


def _c_arguments(arguments):
    for argument in arguments:
        if argument is None:
            yield None
        elif isinstance(argument, int):
            yield ctypes.c_ulong(argument)
        else:
            target = in_memory(argument)
            yield ctypes.byref(target)
            if target is not argument:
                yield ctypes.c_ulong(len(target))


def _array(call, item_type):
    """Asks for the length first, then for the items."""
    count = ctypes.c_ulong()
    call(None, count)
    items = (item_type * max(count.value, 1))()
    call(items, count)
    return items[: count.value]


class Module:
    def __init__(self, path):
        self.table = self._function_table(ctypes.CDLL(str(path)))

    @staticmethod
    def _function_table(library):
        interface = ctypes.POINTER(ck.CK_INTERFACE)()
        version = ck.CK_VERSION(major=3, minor=2)
        code = library.C_GetInterface(
            b"PKCS 11", ctypes.byref(version), ctypes.byref(interface), ctypes.c_ulong(0)
        )
        if code != ck.CKR_OK:
            raise Error("C_GetInterface", code)
        return ck.CK_FUNCTION_LIST_3_2.from_address(interface.contents.pFunctionList)

    def __getattr__(self, name):
        function = ctypes.CFUNCTYPE(ctypes.c_ulong)(getattr(self.table, name))

        def call(*arguments):
            code = function(*_c_arguments(arguments))
            if code != ck.CKR_OK:
                raise Error(name, code)

        return call

    @contextmanager
    def initialized(self):
        self.C_Initialize(None)
        try:
            yield self
        finally:
            self.C_Finalize(None)

    def slots(self):
        return _array(partial(self.C_GetSlotList, True), ctypes.c_ulong)

    def mechanisms(self, slot):
        return _array(partial(self.C_GetMechanismList, slot), ctypes.c_ulong)

    def init_token(self, label, so_pin, pin):
        """Makes a token with both PINs in the blank slot."""
        slot = self.slots()[-1]
        self.C_InitToken(slot, so_pin, in_memory(label.ljust(32)))
        session = self.open(slot)
        session.C_Login(ck.CKU_SO, so_pin)
        session.C_InitPIN(pin)
        session.C_CloseSession()

    def open(self, slot, pin=None):
        """A read-write session, logged in if a PIN is given."""
        handle = ctypes.c_ulong()
        self.C_OpenSession(slot, ck.CKF_SERIAL_SESSION | ck.CKF_RW_SESSION, None, None, handle)
        session = Session(self, slot, handle.value)
        if pin is not None:
            session.C_Login(ck.CKU_USER, pin)
        return session


# Secret keys that a test makes can be read back, unless it says otherwise.
READABLE = {"CLASS": ck.CKO_SECRET_KEY, "SENSITIVE": False, "EXTRACTABLE": True}


class OldModule(Module):
    """Another module, which has only the 2.40 table."""

    @staticmethod
    def _function_table(library):
        table = ctypes.POINTER(ck.CK_FUNCTION_LIST)()
        assert library.C_GetFunctionList(ctypes.byref(table)) == ck.CKR_OK
        return table.contents


class Session:
    """Where a method takes `data`, a list of byte strings makes the operation multi-part."""

    def __init__(self, module, slot, handle):
        self.module, self.slot, self.handle = module, slot, handle

    def __getattr__(self, name):
        return partial(getattr(self.module, name), self.handle)

    def output(self, function, *arguments):
        """Calls a function whose last two arguments are an output buffer and its length."""
        return bytes(_array(partial(getattr(self, function), *arguments), ctypes.c_ubyte))

    def new_object(self, function, *arguments):
        """Calls a function whose last argument receives a handle."""
        handle = ctypes.c_ulong()
        getattr(self, function)(*arguments, handle)
        return handle.value

    def create(self, **template):
        return self.new_object("C_CreateObject", template)

    def secret_key(self, key_type, value, **template):
        return self.create(**READABLE | template, KEY_TYPE=key_type, VALUE=value)

    def find(self, **template):
        found, batch, count = [], (ctypes.c_ulong * 64)(), ctypes.c_ulong(1)
        self.C_FindObjectsInit(template)
        while count.value:
            self.C_FindObjects(batch, len(batch), count)
            found += batch[: count.value]
        self.C_FindObjectsFinal()
        return found

    def get(self, handle, name="VALUE"):
        """The bytes of one attribute."""
        query = ck.CK_ATTRIBUTE(type=attribute_type(name))
        self.C_GetAttributeValue(handle, query, 1)
        attribute = ck.CK_ATTRIBUTE(type=query.type, pValue=bytes(query.ulValueLen))
        self.C_GetAttributeValue(handle, attribute, 1)
        return attribute.read("pValue")[: attribute.ulValueLen]

    def number(self, handle, name):
        """A `CK_ULONG` or `CK_BBOOL` attribute."""
        value = self.get(handle, name)
        return value[0] if len(value) == 1 else ctypes.c_ulong.from_buffer_copy(value).value

    def generate(self, how, **template):
        return self.new_object("C_GenerateKey", mechanism(how), READABLE | template)

    def generate_pair(self, how, public, private=None):
        """Returns the public and the private key."""
        handles = ctypes.c_ulong(), ctypes.c_ulong()
        self.C_GenerateKeyPair(mechanism(how), public, private or {}, *handles)
        return handles[0].value, handles[1].value

    def derive(self, how, key, **template):
        return self.new_object("C_DeriveKey", mechanism(how), key, READABLE | template)

    def wrap(self, how, wrapping_key, key):
        return self.output("C_WrapKey", mechanism(how), wrapping_key, key)

    def unwrap(self, how, key, wrapped, **template):
        return self.new_object("C_UnwrapKey", mechanism(how), key, wrapped, READABLE | template)

    def encapsulate(self, how, key, **template):
        """Returns the ciphertext and the new key."""
        handle = ctypes.c_ulong()
        call = partial(self.C_EncapsulateKey, mechanism(how), key, READABLE | template)
        ciphertext = _array(lambda *output: call(*output, handle), ctypes.c_ubyte)
        return bytes(ciphertext), handle.value

    def decapsulate(self, how, key, ciphertext, **template):
        arguments = mechanism(how), key, READABLE | template, ciphertext
        return self.new_object("C_DecapsulateKey", *arguments)

    def encrypt(self, how, key, data):
        return self._transform("C_Encrypt", how, key, data)

    def decrypt(self, how, key, data):
        return self._transform("C_Decrypt", how, key, data)

    def digest(self, how, data):
        self.C_DigestInit(mechanism(how))
        return self.output(*self._absorb("C_Digest", data))

    def sign(self, how, key, data):
        self.C_SignInit(mechanism(how), key)
        return self.output(*self._absorb("C_Sign", data))

    def verify(self, how, key, data, signature):
        """Raises `Error` unless the signature is good."""
        self.C_VerifyInit(mechanism(how), key)
        function, *arguments = self._absorb("C_Verify", data)
        getattr(self, function)(*arguments, signature)

    def _transform(self, function, how, key, data):
        getattr(self, f"{function}Init")(mechanism(how), key)
        if not isinstance(data, list):
            return self.output(function, data)
        parts = [self.output(f"{function}Update", part) for part in data]
        return b"".join(parts) + self.output(f"{function}Final")

    def _absorb(self, function, data):
        """Feeds the parts, if any, and returns the call that ends the operation."""
        if not isinstance(data, list):
            return function, data
        for part in data:
            getattr(self, f"{function}Update")(part)
        return (f"{function}Final",)
