/* Makes a throwaway token and a P-256 key on it, then signs and verifies. */
#include "common.h"

int main(int argc, char **argv)
{
    if (argc != 2) {
        fprintf(stderr, "usage: %s MODULE\n", argv[0]);
        return 2;
    }
    use_throwaway_folder();
    CK_SLOT_ID slot = start(argv[1]);
    printf("Loaded %s\n", argv[1]);

    make_token(slot);
    CK_SESSION_HANDLE session = open_session(slot);
    CALL(C_Login, session, CKU_USER, user_pin, sizeof user_pin - 1);
    printf("Made a throwaway token in slot %lu and logged in\n", slot);

    CK_BBOOL yes = CK_TRUE;
    CK_BYTE p256[] = {0x06, 0x08, 0x2a, 0x86, 0x48, 0xce, 0x3d, 0x03, 0x01, 0x07};
    CK_ATTRIBUTE public_template[] = {
        {CKA_TOKEN, &yes, sizeof yes},
        {CKA_VERIFY, &yes, sizeof yes},
        {CKA_EC_PARAMS, p256, sizeof p256},
    };
    CK_ATTRIBUTE private_template[] = {
        {CKA_TOKEN, &yes, sizeof yes},
        {CKA_SIGN, &yes, sizeof yes},
        {CKA_SENSITIVE, &yes, sizeof yes},
    };
    CK_MECHANISM generation = {CKM_EC_KEY_PAIR_GEN, NULL, 0};
    CK_OBJECT_HANDLE public_key, private_key;
    CALL(C_GenerateKeyPair, session, &generation, public_template, COUNT(public_template),
         private_template, COUNT(private_template), &public_key, &private_key);
    printf("Generated a P-256 key pair on the token\n");

    CK_MECHANISM ecdsa = {CKM_ECDSA_SHA256, NULL, 0};
    CK_BYTE message[] = "Hello from Jeton", signature[64];
    CK_ULONG length = sizeof signature;
    CALL(C_SignInit, session, &ecdsa, private_key);
    CALL(C_Sign, session, message, sizeof message - 1, signature, &length);
    printf("Signed \"%s\": ", message);
    print_hex(signature, 16);
    printf("... (%lu bytes)\n", length);

    CALL(C_VerifyInit, session, &ecdsa, public_key);
    CALL(C_Verify, session, message, sizeof message - 1, signature, length);
    printf("The signature verifies\n");

    message[0] ^= 1;
    CALL(C_VerifyInit, session, &ecdsa, public_key);
    CK_RV rv = module.api->C_Verify(session, message, sizeof message - 1, signature, length);
    if (rv != CKR_SIGNATURE_INVALID) {
        fprintf(stderr, "an altered message gave 0x%lx\n", rv);
        return 1;
    }
    printf("With one bit of the message changed, it does not\n");

    stop();
    return 0;
}
