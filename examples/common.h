/* What the examples share: error handling, and a token that is gone when they end. */
#ifndef COMMON_H
#define COMMON_H

#define _XOPEN_SOURCE 700

#include <ftw.h>
#include <stdio.h>
#include <stdlib.h>

#include "jeton.h"

#define COUNT(array) (sizeof(array) / sizeof((array)[0]))

/* Calls a function of the module, and exits if it fails. */
#define CALL(function, ...) check(#function, module.api->function(__VA_ARGS__))

static struct jeton module;
static char folder[4096];

static CK_UTF8CHAR so_pin[] = "example SO PIN";
static CK_UTF8CHAR user_pin[] = "example user PIN";

static inline void check(const char *function, CK_RV rv)
{
    if (rv != CKR_OK) {
        fprintf(stderr, "%s failed with 0x%lx; JETON_LOG=error shows why\n", function, rv);
        exit(1);
    }
}

/* For the C library's calls, which leave their cause in errno. */
static inline void require(int succeeded, const char *what)
{
    if (!succeeded) {
        perror(what);
        exit(1);
    }
}

static inline void print_hex(const CK_BYTE *bytes, CK_ULONG length)
{
    for (CK_ULONG i = 0; i < length; i++)
        printf("%02x", bytes[i]);
}

static inline int remove_entry(const char *path, const struct stat *info, int type, struct FTW *at)
{
    (void)info, (void)type, (void)at;
    return remove(path);
}

static inline void remove_folder(void)
{
    nftw(folder, remove_entry, 8, FTW_DEPTH | FTW_PHYS);
}

/* Points this process and its children away from the user's own tokens and configuration. */
static inline void use_throwaway_folder(void)
{
    const char *parent = getenv("TMPDIR");
    snprintf(folder, sizeof folder, "%s/jeton-example-XXXXXX", parent && *parent ? parent : "/tmp");
    require(mkdtemp(folder) != NULL, folder);
    atexit(remove_folder);
    setenv("JETON_DIR", folder, 1);
    setenv("JETON_CONF", "/dev/null", 1);
    unsetenv("JETON_STORE");
    unsetenv("JETON_SERVER");
}

/* Loads and initialises the module, and returns its first slot. */
static inline CK_SLOT_ID start(const char *path)
{
    const char *error = jeton_open(&module, path);
    if (error) {
        fprintf(stderr, "%s\n", error);
        exit(1);
    }
    CALL(C_Initialize, NULL);

    /* The throwaway folder has at most one token, and the blank slot. */
    CK_SLOT_ID slots[2];
    CK_ULONG count = COUNT(slots);
    CALL(C_GetSlotList, CK_TRUE, slots, &count);
    return slots[0];
}

static inline void stop(void)
{
    CALL(C_Finalize, NULL);
    jeton_close(&module);
}

static inline CK_SESSION_HANDLE open_session(CK_SLOT_ID slot)
{
    CK_SESSION_HANDLE session;
    CALL(C_OpenSession, slot, CKF_SERIAL_SESSION | CKF_RW_SESSION, NULL, NULL, &session);
    return session;
}

/* Initialises the token in a blank slot, with both PINs. */
static inline void make_token(CK_SLOT_ID slot)
{
    CK_UTF8CHAR label[32];
    memset(label, ' ', sizeof label);
    memcpy(label, "example", strlen("example"));
    CALL(C_InitToken, slot, so_pin, sizeof so_pin - 1, label);

    CK_SESSION_HANDLE session = open_session(slot);
    CALL(C_Login, session, CKU_SO, so_pin, sizeof so_pin - 1);
    CALL(C_InitPIN, session, user_pin, sizeof user_pin - 1);
    CALL(C_CloseSession, session);
}

#endif
