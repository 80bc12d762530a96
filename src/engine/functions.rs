//! The standard's functions by name, and what a call of each is about.

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Subject {
    /// It asks nothing of any token.
    Library,
    Slot,
    /// A mechanism, in a slot.
    SlotMechanism,
    Session,
    Object,
    /// A mechanism without a key, in a session.
    Mechanism,
    /// A mechanism and a key.
    KeyUse,
}

const FUNCTIONS: &[(Subject, &str)] = &[
    (
        Subject::Library,
        "C_Initialize C_Finalize C_GetInfo C_GetFunctionList C_GetInterfaceList C_GetInterface
         C_GetSlotList C_WaitForSlotEvent C_GetFunctionStatus C_CancelFunction
         C_GetSessionValidationFlags",
    ),
    (
        Subject::Slot,
        "C_GetSlotInfo C_GetTokenInfo C_GetMechanismList C_InitToken C_OpenSession
         C_CloseAllSessions",
    ),
    (Subject::SlotMechanism, "C_GetMechanismInfo"),
    (
        Subject::Session,
        "C_CloseSession C_GetSessionInfo C_SessionCancel C_Login C_LoginUser C_Logout C_InitPIN
         C_SetPIN C_CreateObject C_FindObjectsInit C_FindObjects C_FindObjectsFinal
         C_GetOperationState C_AsyncComplete C_AsyncGetID C_AsyncJoin C_SeedRandom
         C_GenerateRandom",
    ),
    (
        Subject::Object,
        "C_CopyObject C_DestroyObject C_GetObjectSize C_GetAttributeValue C_SetAttributeValue
         C_SetOperationState",
    ),
    (
        Subject::Mechanism,
        "C_DigestInit C_Digest C_DigestUpdate C_DigestFinal C_GenerateKey C_GenerateKeyPair",
    ),
    (
        Subject::KeyUse,
        "C_EncryptInit C_Encrypt C_EncryptUpdate C_EncryptFinal
         C_DecryptInit C_Decrypt C_DecryptUpdate C_DecryptFinal
         C_SignInit C_Sign C_SignUpdate C_SignFinal C_SignRecoverInit C_SignRecover
         C_VerifyInit C_Verify C_VerifyUpdate C_VerifyFinal C_VerifyRecoverInit C_VerifyRecover
         C_VerifySignatureInit C_VerifySignature C_VerifySignatureUpdate C_VerifySignatureFinal
         C_DigestKey C_DigestEncryptUpdate C_DecryptDigestUpdate C_SignEncryptUpdate
         C_DecryptVerifyUpdate
         C_MessageEncryptInit C_EncryptMessage C_EncryptMessageBegin C_EncryptMessageNext
         C_MessageEncryptFinal
         C_MessageDecryptInit C_DecryptMessage C_DecryptMessageBegin C_DecryptMessageNext
         C_MessageDecryptFinal
         C_MessageSignInit C_SignMessage C_SignMessageBegin C_SignMessageNext C_MessageSignFinal
         C_MessageVerifyInit C_VerifyMessage C_VerifyMessageBegin C_VerifyMessageNext
         C_MessageVerifyFinal
         C_WrapKey C_UnwrapKey C_WrapKeyAuthenticated C_UnwrapKeyAuthenticated C_DeriveKey
         C_EncapsulateKey C_DecapsulateKey",
    ),
];

pub(super) fn subject_of(function: &str) -> Option<Subject> {
    let has_it = |names: &str| names.split_ascii_whitespace().any(|name| name == function);
    FUNCTIONS.iter().find(|(_, names)| has_it(names)).map(|(subject, _)| *subject)
}
