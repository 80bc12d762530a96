//! A valid call of each function that needs an initialised module.

use super::{Arg::*, Call};
use crate::support::*;

const DATA: &[u8] = &[0x5a; 32];
const AAD: &[u8] = b"associated";
const GENERATE_PAIR: &[u8] = b"C_GenerateKeyPair\0";

macro_rules! calls {
    ($(
        $function:ident($($arg:expr),*) $(after $($before:ident)+)? $(=> $gives:ident)?;
    )*) => {
        vec![$(Call {
            name: stringify!($function),
            function: table().$function.unwrap() as *const (),
            args: vec![$($arg),*],
            after: &[$($(stringify!($before)),+)?],
            gives: CKR_OK $(| $gives)?,
        }),*]
    };
}

/// Makes the keys that the calls need. They are public, so that no call depends on a login.
pub fn all(token: Token) -> Rv<Vec<Call>> {
    let public = template![CKA_PRIVATE => false];
    let lasting = public.clone().with(CKA_TOKEN, true);
    let secret = |key_type| {
        let key = secret_key(key_type, &[7; 32]).and(&lasting).readable();
        token.create(&key.allowing(&[CKA_WRAP, CKA_UNWRAP, CKA_DERIVE]))
    };
    let (aes, mac_key) = (secret(CKK_AES)?, secret(CKK_GENERIC_SECRET)?);
    let rsa = token.generate_pair(
        CKM_RSA_PKCS_KEY_PAIR_GEN,
        &template![CKA_MODULUS_BITS => 1024, CKA_VERIFY_RECOVER => true].and(&lasting),
        &template![CKA_SIGN_RECOVER => true].and(&lasting),
    )?;
    let kem = token.generate_pair(
        CKM_ML_KEM_KEY_PAIR_GEN,
        &template![CKA_PARAMETER_SET => CKP_ML_KEM_512, CKA_ENCAPSULATE => true].and(&lasting),
        &template![CKA_DECAPSULATE => true].and(&lasting),
    )?;

    let new_aes = template![CKA_CLASS => CKO_SECRET_KEY, CKA_KEY_TYPE => CKK_AES].and(&public);
    let key = || Attributes(new_aes.clone());
    let sized_key = || Attributes(new_aes.clone().with(CKA_VALUE_LEN, 32));
    let plain = |type_: CK_MECHANISM_TYPE| Mech(type_.into());
    let with_iv = |type_| Mech(Mechanism::bytes(type_, &[1; 16]));
    let input = |bytes: &[u8]| Input(bytes.to_vec());
    let no_params = || Message(Params::default());
    let gcm = || {
        Params::of(|memory| CK_GCM_MESSAGE_PARAMS {
            pIv: memory.slice(&[2; 12]),
            ulIvLen: 12,
            ulIvFixedBits: 0,
            ivGenerator: CKG_NO_GENERATE,
            pTag: memory.slice(&[0; 16]),
            ulTagBits: 128,
        })
    };

    let mac = token.sign(CKM_SHA256_HMAC, mac_key, DATA)?;
    token.sign_recover_init(CKM_RSA_PKCS, rsa.private)?;
    let recoverable = token.sign_recover_once(DATA)?;
    let sealing = gcm();
    token.message_encrypt_init(CKM_AES_GCM, aes)?;
    let sealed = token.encrypt_message(&sealing, AAD, DATA)?;
    token.message_encrypt_final()?;
    let wrapped = token.wrap(CKM_AES_KEY_WRAP, aes, aes)?;
    let gcm_wrap = Mechanism { type_: CKM_AES_GCM, params: gcm() };
    let authenticated = token.wrap_authenticated(&gcm_wrap, aes, aes, AAD)?;
    let (capsule, _) = token.encapsulate(CKM_ML_KEM, kem.public, &new_aes)?;
    token.logout()?;
    token.digest_init(CKM_SHA256)?;
    let state = token.save_state()?;
    token.close()?;

    let (aes, mac_key, hmac) = (|| Object(aes), || Object(mac_key), || plain(CKM_SHA256_HMAC));
    let label = || Attributes(template![CKA_LABEL => "eight by"]);
    let sealing = || Message(sealing.clone());
    let name = || Text(GENERATE_PAIR);
    Ok(calls! {
        C_GetInfo(Answer);
        C_GetSlotList(Number(0), Output);
        C_GetSlotInfo(SlotId, Answer);
        C_GetTokenInfo(SlotId, Answer);
        C_GetMechanismList(SlotId, Output);
        C_GetMechanismInfo(SlotId, Number(CKM_SHA256), Answer);
        C_InitToken(SlotId, input(SO_PIN), Text(&[b' '; 32]));
        C_InitPIN(OfficerSession, input(USER_PIN));
        C_SetPIN(SessionId, input(USER_PIN), input(USER_PIN));
        C_WaitForSlotEvent(Number(CKF_DONT_BLOCK), Answer, Number(0)) => CKR_NO_EVENT;

        C_OpenSession(SlotId, Number(CKF_SERIAL_SESSION), Number(0), Number(0), Answer);
        C_CloseSession(SessionId);
        C_CloseAllSessions(SlotId);
        C_GetSessionInfo(SessionId, Answer);
        C_SessionCancel(SessionId, Number(CKF_SIGN));
        C_GetOperationState(SessionId, Output) after C_DigestInit;
        C_SetOperationState(SessionId, Input(state), Number(0), Number(0));
        C_Login(SessionId, Number(CKU_USER), input(USER_PIN));
        C_LoginUser(SessionId, Number(CKU_USER), input(USER_PIN), input(b""));
        C_Logout(OfficerSession);
        C_GetSessionValidationFlags(SessionId, Number(CKS_LAST_VALIDATION_OK), Answer);
        C_GetFunctionStatus(SessionId) => CKR_FUNCTION_NOT_PARALLEL;
        C_CancelFunction(SessionId) => CKR_FUNCTION_NOT_PARALLEL;
        C_AsyncComplete(SessionId, name(), Answer) => CKR_OPERATION_NOT_INITIALIZED;
        C_AsyncGetID(SessionId, name(), Answer) => CKR_OPERATION_NOT_INITIALIZED;
        C_AsyncJoin(SessionId, name(), Number(1), Number(0), Number(0)) => CKR_SAVED_STATE_INVALID;

        C_CreateObject(SessionId, Attributes(data_object("new")), Answer);
        C_CopyObject(SessionId, Scratch, label(), Answer);
        C_DestroyObject(SessionId, Scratch);
        C_GetObjectSize(SessionId, Scratch, Answer);
        C_GetAttributeValue(SessionId, Scratch, label());
        C_SetAttributeValue(SessionId, Scratch, label());
        C_FindObjectsInit(SessionId, label());
        C_FindObjects(SessionId, Answer, Number(4), Answer) after C_FindObjectsInit;
        C_FindObjectsFinal(SessionId) after C_FindObjectsInit;

        C_EncryptInit(SessionId, with_iv(CKM_AES_CBC_PAD), aes());
        C_Encrypt(SessionId, input(DATA), Output) after C_EncryptInit;
        C_EncryptUpdate(SessionId, input(DATA), Output) after C_EncryptInit;
        C_EncryptFinal(SessionId, Output) after C_EncryptInit;
        C_DecryptInit(SessionId, with_iv(CKM_AES_CBC), aes());
        C_Decrypt(SessionId, input(DATA), Output) after C_DecryptInit;
        C_DecryptUpdate(SessionId, input(DATA), Output) after C_DecryptInit;
        C_DecryptFinal(SessionId, Output) after C_DecryptInit;
        C_DigestInit(SessionId, plain(CKM_SHA256));
        C_Digest(SessionId, input(DATA), Output) after C_DigestInit;
        C_DigestUpdate(SessionId, input(DATA)) after C_DigestInit;
        C_DigestKey(SessionId, aes()) after C_DigestInit;
        C_DigestFinal(SessionId, Output) after C_DigestInit;
        C_SignInit(SessionId, hmac(), mac_key());
        C_Sign(SessionId, input(DATA), Output) after C_SignInit;
        C_SignUpdate(SessionId, input(DATA)) after C_SignInit;
        C_SignFinal(SessionId, Output) after C_SignInit;
        C_SignRecoverInit(SessionId, plain(CKM_RSA_PKCS), Object(rsa.private));
        C_SignRecover(SessionId, input(DATA), Output) after C_SignRecoverInit;
        C_VerifyInit(SessionId, hmac(), mac_key());
        C_Verify(SessionId, input(DATA), input(&mac)) after C_VerifyInit;
        C_VerifyUpdate(SessionId, input(DATA)) after C_VerifyInit;
        C_VerifyFinal(SessionId, input(&mac)) after C_VerifyInit C_VerifyUpdate;
        C_VerifyRecoverInit(SessionId, plain(CKM_RSA_PKCS), Object(rsa.public));
        C_VerifyRecover(SessionId, Input(recoverable), Output) after C_VerifyRecoverInit;
        C_VerifySignatureInit(SessionId, hmac(), mac_key(), input(&mac));
        C_VerifySignature(SessionId, input(DATA)) after C_VerifySignatureInit;
        C_VerifySignatureUpdate(SessionId, input(DATA)) after C_VerifySignatureInit;
        C_VerifySignatureFinal(SessionId) after C_VerifySignatureInit C_VerifySignatureUpdate;

        C_DigestEncryptUpdate(SessionId, input(DATA), Output) after C_DigestInit C_EncryptInit;
        C_DecryptDigestUpdate(SessionId, input(DATA), Output) after C_DecryptInit C_DigestInit;
        C_SignEncryptUpdate(SessionId, input(DATA), Output) after C_SignInit C_EncryptInit;
        C_DecryptVerifyUpdate(SessionId, input(DATA), Output) after C_DecryptInit C_VerifyInit;

        C_MessageEncryptInit(SessionId, plain(CKM_AES_GCM), aes());
        C_EncryptMessage(SessionId, Message(gcm()), input(AAD), input(DATA), Output)
            after C_MessageEncryptInit;
        C_EncryptMessageBegin(SessionId, sealing(), input(AAD)) after C_MessageEncryptInit;
        C_EncryptMessageNext(SessionId, sealing(), input(DATA), Output, Number(CKF_END_OF_MESSAGE))
            after C_MessageEncryptInit C_EncryptMessageBegin;
        C_MessageEncryptFinal(SessionId) after C_MessageEncryptInit;
        C_MessageDecryptInit(SessionId, plain(CKM_AES_GCM), aes());
        C_DecryptMessage(SessionId, sealing(), input(AAD), input(&sealed), Output)
            after C_MessageDecryptInit;
        C_DecryptMessageBegin(SessionId, sealing(), input(AAD)) after C_MessageDecryptInit;
        C_DecryptMessageNext(SessionId, sealing(), Input(sealed), Output, Number(CKF_END_OF_MESSAGE))
            after C_MessageDecryptInit C_DecryptMessageBegin;
        C_MessageDecryptFinal(SessionId) after C_MessageDecryptInit;
        C_MessageSignInit(SessionId, hmac(), mac_key());
        C_SignMessage(SessionId, no_params(), input(DATA), Output) after C_MessageSignInit;
        C_SignMessageBegin(SessionId, no_params()) after C_MessageSignInit;
        C_SignMessageNext(SessionId, no_params(), input(DATA), Output)
            after C_MessageSignInit C_SignMessageBegin;
        C_MessageSignFinal(SessionId) after C_MessageSignInit;
        C_MessageVerifyInit(SessionId, hmac(), mac_key());
        C_VerifyMessage(SessionId, no_params(), input(DATA), input(&mac)) after C_MessageVerifyInit;
        C_VerifyMessageBegin(SessionId, no_params()) after C_MessageVerifyInit;
        C_VerifyMessageNext(SessionId, no_params(), input(DATA), input(&mac))
            after C_MessageVerifyInit C_VerifyMessageBegin;
        C_MessageVerifyFinal(SessionId) after C_MessageVerifyInit;

        C_GenerateKey(SessionId, plain(CKM_AES_KEY_GEN), sized_key(), Answer);
        C_GenerateKeyPair(
            SessionId, plain(CKM_EC_KEY_PAIR_GEN), Attributes(template![CKA_EC_PARAMS => P256]),
            Attributes(public), Answer, Answer
        );
        C_WrapKey(SessionId, plain(CKM_AES_KEY_WRAP), aes(), aes(), Output);
        C_UnwrapKey(SessionId, plain(CKM_AES_KEY_WRAP), aes(), Input(wrapped), key(), Answer);
        C_WrapKeyAuthenticated(SessionId, Mech(gcm_wrap.clone()), aes(), aes(), input(AAD), Output);
        C_UnwrapKeyAuthenticated(
            SessionId, Mech(gcm_wrap), aes(), Input(authenticated), key(), input(AAD), Answer
        );
        C_DeriveKey(SessionId, plain(CKM_SHA256_KEY_DERIVATION), mac_key(), sized_key(), Answer);
        C_EncapsulateKey(SessionId, plain(CKM_ML_KEM), Object(kem.public), key(), Output, Answer);
        C_DecapsulateKey(
            SessionId, plain(CKM_ML_KEM), Object(kem.private), key(), Input(capsule), Answer
        );
        C_SeedRandom(SessionId, input(DATA));
        C_GenerateRandom(SessionId, input(DATA));
    })
}
